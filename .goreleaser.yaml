# goreleaser release --snapshot --clean builds everything into dist/. See CONTRIBUTING.md.
version: 2
project_name: edge

before:
  hooks:
    - deploy/debian/completions build/completions
    - go run ./internal/notices build/THIRD-PARTY-NOTICES.txt

builds:
  - main: ./cmd/edge
    env: [CGO_ENABLED=0]
    goos: [linux, darwin]
    goarch: [amd64, arm64]
    flags: [-trimpath, -buildvcs=true]
    # The go command records the tag or the commit, which is what edge version prints.
    ldflags: [-s -w]
    mod_timestamp: "{{ .CommitTimestamp }}"

archives:
  - formats: [tar.gz]
    wrap_in_directory: true
    files:
      - README.md
      - {src: build/THIRD-PARTY-NOTICES.txt, strip_parent: true}
      - docs
      - deploy/edge.yaml
      - deploy/edge.service
      - deploy/helm
      - deploy/alerts.yml
      - deploy/grafana-dashboard.json
      - {src: build/completions/*, dst: completions}

checksum:
  name_template: SHA256SUMS

nfpms:
  - formats: [deb]
    file_name_template: "{{ .ConventionalFileName }}"
    maintainer: The edge authors
    section: httpd
    description: |-
      ESI caching reverse proxy
      edge caches the fragments of personalised pages, assembles each visitor's
      page, and drops exactly what a write has changed.
    dependencies: [passwd]
    recommends: [ca-certificates]
    contents:
      - {src: deploy/edge.service, dst: /lib/systemd/system/edge.service}
      - {src: deploy/edge.yaml, dst: /etc/edge/edge.yaml, type: config|noreplace}
      - {src: deploy/debian/default, dst: /etc/default/edge, type: config|noreplace, file_info: {mode: 0o600}}
      - {src: build/completions/edge.bash, dst: /usr/share/bash-completion/completions/edge}
      - {src: build/completions/edge.zsh, dst: /usr/share/zsh/vendor-completions/_edge}
      - {src: build/completions/edge.fish, dst: /usr/share/fish/vendor_completions.d/edge.fish}
      - {src: README.md, dst: /usr/share/doc/edge/README.md}
      - {src: build/THIRD-PARTY-NOTICES.txt, dst: /usr/share/doc/edge/copyright}
      - {src: docs, dst: /usr/share/doc/edge/docs, type: tree}
    scripts:
      postinstall: deploy/debian/postinst
      preremove: deploy/debian/prerm
      postremove: deploy/debian/postrm

changelog:
  disable: true

release:
  disable: true
