# From the repository's root: docker build -f docker/Dockerfile -t driftgraph:0.1.0 .
# BASE is any Debian 12 or later with Python 3.11 or later.
ARG BASE=python:3.11-slim-bookworm
FROM ${BASE} AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY core core
COPY app app
RUN python3 -m venv /opt/driftgraph \
    && /opt/driftgraph/bin/pip install --no-cache-dir --disable-pip-version-check -c constraints.txt .

FROM ${BASE}
RUN apt-get update \
    && apt-get install -y --no-install-recommends redis-server \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /data --shell /usr/sbin/nologin driftgraph \
    && install -d -o driftgraph -g driftgraph /data /var/cache/driftgraph
COPY --from=build /opt/driftgraph /opt/driftgraph
ENV PATH=/opt/driftgraph/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/driftgraph \
    DRIFTGRAPH_HOST=0.0.0.0 \
    DRIFTGRAPH_PORT=8000 \
    DRIFTGRAPH_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
# Compiled as the user who runs them: on another CPU, Numba compiles again and writes here.
RUN python -c "from driftgraph import online; online.warm_up()" \
    && python -c "from driftgraph_app.fitting.run import warm_up; warm_up()"
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=120s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['DRIFTGRAPH_PORT'])); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["driftgraph"]
CMD ["serve"]
