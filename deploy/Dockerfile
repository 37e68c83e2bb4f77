# From the project's root: docker build -f deploy/Dockerfile -t hemicell .
# This image has never been built or run by the project. See docs/deployment.md.

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/hemicell \
    && /opt/hemicell/bin/pip install --no-cache-dir -c constraints.txt ".[postgres,mdf]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/hemicell /opt/hemicell
RUN useradd --uid 10001 --no-log-init --create-home --home-dir /var/lib/hemicell hemicell
ENV PATH=/opt/hemicell/bin:$PATH
USER 10001
WORKDIR /var/lib/hemicell
ENTRYPOINT ["hemicell"]
CMD ["serve", "--config", "/etc/hemicell/cell.toml", "--log-format", "json"]
