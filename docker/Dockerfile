FROM python:3.11-slim-bookworm AS build

WORKDIR /source
COPY constraints.txt pyproject.toml README.md ./
COPY app app
COPY core core
COPY migrations migrations
RUN python -m venv /opt/ratefield \
    && /opt/ratefield/bin/pip install --no-cache-dir --constraint constraints.txt ".[cluster,s3]"


FROM python:3.11-slim-bookworm

RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data ratefield \
    && install --directory --owner ratefield --group ratefield /data
COPY --from=build /opt/ratefield /opt/ratefield

ENV PATH=/opt/ratefield/bin:$PATH
ENV RATEFIELD_HOME=/data
# Kernels are compiled for the processor that runs them, so they are kept in the volume and not in the image.
ENV NUMBA_CACHE_DIR=/data/kernels

USER 10001:10001
WORKDIR /data
EXPOSE 8000
CMD ["ratefield", "serve", "--host", "0.0.0.0"]
