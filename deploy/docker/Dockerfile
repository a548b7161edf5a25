# From the project's root: docker build -f deploy/docker/Dockerfile -t triblue .

FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY drivers drivers
COPY service service
RUN python -m venv /opt/triblue && /opt/triblue/bin/pip install --no-cache-dir ".[notify]"

FROM python:3.11-slim
COPY --from=build /opt/triblue /opt/triblue
RUN useradd --system --uid 10001 --groups dialout triblue && install -d -o triblue /var/lib/triblue
USER triblue
ENV PATH=/opt/triblue/bin:$PATH STATE_DIRECTORY=/var/lib/triblue
VOLUME /var/lib/triblue
ENTRYPOINT ["triblue"]
CMD ["run", "--config", "/etc/triblue/triblue.toml"]
