# From the root of the repository: docker build --file deploy/Dockerfile --tag lightloom .
FROM python:3.11-slim-bookworm AS build
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*
ENV LIGHTLOOM_MUST_COMPILE=1 PIP_CONSTRAINT=constraints.txt PIP_BUILD_CONSTRAINT=constraints.txt
WORKDIR /source
COPY constraints.txt pyproject.toml README.md ./
COPY adapters adapters
COPY build_support build_support
COPY controller controller
COPY lightloom lightloom
RUN python -m venv /opt/lightloom \
    && /opt/lightloom/bin/pip install --no-cache-dir '.[netconf,postgres]'

FROM python:3.11-slim-bookworm
RUN groupadd --gid 9747 lightloom \
    && useradd --uid 9747 --gid 9747 --create-home --home-dir /var/lib/lightloom lightloom
COPY --from=build /opt/lightloom /opt/lightloom
COPY deploy/compose/lightloom.toml /etc/lightloom/
COPY deploy/healthcheck.py /opt/healthcheck.py
ENV PATH=/opt/lightloom/bin:$PATH
USER 9747:9747
WORKDIR /var/lib/lightloom
VOLUME /var/lib/lightloom
EXPOSE 1883 9747
HEALTHCHECK --interval=15s --start-period=30s CMD ["/opt/lightloom/bin/python", "/opt/healthcheck.py"]
ENTRYPOINT ["lightloom"]
CMD ["run", "--config", "/etc/lightloom/lightloom.toml"]
