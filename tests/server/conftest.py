from tests.server.browser import open_page

__all__ = ["open_page"]
