FROM rust:1-bookworm AS kernel
RUN apt-get update && apt-get install --yes --no-install-recommends python3-pip
COPY constraints.txt /src/
COPY kernel /src/kernel
RUN PIP_CONSTRAINT=/src/constraints.txt python3 -m pip wheel --no-deps --wheel-dir /wheels /src/kernel

# The full image has a compiler, for a platform on which a dependency has no wheel.
FROM python:3.11-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY sketchcore sketchcore
COPY topologies topologies
COPY services services
COPY --from=kernel /wheels /wheels
RUN python -m venv --without-pip /opt/sketchstream
RUN --mount=type=cache,target=/root/.cache/pip \
    python -m pip --python /opt/sketchstream/bin/python install --constraint constraints.txt '.[msk]' /wheels/*.whl
# Nearly a third of the size, and only for fetching the local stack's Java and Redis.
RUN python -m pip --python /opt/sketchstream/bin/python uninstall --yes py-rattler

FROM python:3.11-slim-bookworm
COPY --from=build /opt/sketchstream /opt/sketchstream
# The parallelism is in processes. A pool of BLAS threads as large as the node would only take memory.
ENV PATH=/opt/sketchstream/bin:$PATH PYTHONUNBUFFERED=1
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8080 9464
ENTRYPOINT ["sketchstream"]
CMD ["--help"]
