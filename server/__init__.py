"""The live loop: configuration, supervision, recording and the web pages."""
