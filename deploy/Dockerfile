# From the repository's root: docker build -f deploy/Dockerfile -t alphapurse .
FROM python:3.11-slim-bookworm AS build
RUN pip install --no-cache-dir uv
WORKDIR /src
COPY pyproject.toml requirements.lock README.md LICENSE ./
RUN uv venv /opt/alphapurse
# PyPI's torch for Linux is the CUDA build, 5 GB larger and of no use here.
ARG TORCH_BACKEND=cpu
ENV UV_PYTHON=/opt/alphapurse UV_TORCH_BACKEND=$TORCH_BACKEND UV_NO_CACHE=1 UV_COMPILE_BYTECODE=1
RUN uv pip install --constraint requirements.lock --requirements pyproject.toml
COPY core core
COPY worker worker
RUN uv pip install --no-deps .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/alphapurse alphapurse
COPY --from=build /opt/alphapurse /opt/alphapurse
# The install is read-only to this user, so compiled rules are kept under /tmp.
ENV PATH=/opt/alphapurse/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba ALPHAPURSE_LOG_FORMAT=json
USER 10001:10001
WORKDIR /var/lib/alphapurse
EXPOSE 9464 9465 9466
ENTRYPOINT ["alphapurse"]
CMD ["worker", "--data", "/var/lib/alphapurse/state", "--http", "0.0.0.0:9464"]
