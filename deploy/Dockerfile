# From the repository's root: docker build -f deploy/Dockerfile -t fluxcore .
ARG BASE=python:3.11-slim
FROM $BASE AS build
RUN python -m venv /opt/fluxcore
COPY . /src
RUN /opt/fluxcore/bin/pip install --no-cache-dir /src

FROM $BASE
# rasterio's wheel brings its own GDAL, but links to the system's expat.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /tmp --no-create-home fluxcore
COPY --from=build /opt/fluxcore /opt/fluxcore
# Everything that is written goes under /tmp, so the root can be read-only.
ENV PATH=/opt/fluxcore/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/numba \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["fluxcore"]
CMD ["--help"]
