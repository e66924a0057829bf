# Not built or run by the maintainers yet. See docs/configuration.md.
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/affectloop \
    && /opt/affectloop/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.12-slim
COPY --from=build /opt/affectloop /opt/affectloop
ENV PATH=/opt/affectloop/bin:$PATH
RUN useradd --create-home --uid 1000 affectloop && install -d -o affectloop /data
USER affectloop
WORKDIR /data
# Compile the kernels into the image, so that a container starts warm.
RUN python -c "from affectloop.pipelines import create; create('stress')"
VOLUME /data
EXPOSE 8750/tcp 9101/udp 12345/udp 12346/udp
HEALTHCHECK --interval=10s --timeout=3s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8750/health', timeout=2)"]
ENTRYPOINT ["affectloop"]
CMD ["demo", "--no-browser"]
