# This file has not been built by the project's checks, which have no container engine.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /edge ./cmd/edge && mkdir /empty
# Large responses wait in /tmp. It is copied as part of a tree, which keeps its mode.
RUN mkdir /image && mkdir -m 1777 /image/tmp
RUN go run ./internal/notices /image/usr/share/doc/edge/THIRD-PARTY-NOTICES.txt

FROM scratch
COPY --from=build /image/ /
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /edge /edge
COPY --from=build --chown=65532:65532 /empty /var/cache/edge
# ACME keeps its account and certificates in $XDG_STATE_HOME/edge. Mount a volume there.
COPY --from=build --chown=65532:65532 /empty /var/lib/edge
ENV XDG_STATE_HOME=/var/lib
USER 65532:65532
EXPOSE 8080 8081
ENTRYPOINT ["/edge"]
CMD ["serve"]
