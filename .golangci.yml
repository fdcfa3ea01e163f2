version: "2"

run:
  tests: true
  build-tags: [peers, cachetests, symfony, natsserver, chromium, soak, tutorials, h2clients, helm, haproxy, postgres, released]

linters:
  default: standard
  # .ci/run runs go vet itself.
  disable: [govet]
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    # What each package may import. docs/internals/architecture.md has the map.
    depguard:
      rules:
        # The language knows no server, cache or network.
        esi:
          list-mode: strict
          files: ["${base-path}/esi/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/internal/charset
            - github.com/esi-edge/edge/internal/esitrace
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/jsonstring
            - github.com/esi-edge/edge/internal/wire
            - golang.org/x/
        # Headers are read and written without anything else of ours.
        headers:
          list-mode: strict
          files: ["${base-path}/surrogate/*.go", "${base-path}/internal/httpmsg/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/dunglas/httpsfv
            - golang.org/x/
        # The store knows neither HTTP nor ESI.
        fragcache:
          list-mode: strict
          files: ["${base-path}/fragcache/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/internal/cold
            - github.com/esi-edge/edge/internal/wire
            - github.com/allegro/bigcache
            - github.com/puzpuzpuz/xsync
            - github.com/google/btree
        # The caching rules, keys and forwarding headers are pure functions.
        pure:
          list-mode: strict
          files: ["${base-path}/internal/httpcache/*.go", "${base-path}/internal/cachekey/*.go", "${base-path}/internal/forwarded/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/surrogate
            - github.com/esi-edge/edge/internal/cachekey
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/wire
            - github.com/dunglas/httpsfv
            - golang.org/x/net/http/httpguts
        # The configuration and the routes are data, and run nothing.
        configuration:
          list-mode: strict
          files: ["${base-path}/internal/config/*.go", "${base-path}/internal/route/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/internal/adapt
            - github.com/esi-edge/edge/internal/httpcache
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/route
            - github.com/esi-edge/edge/internal/textfile
            - github.com/esi-edge/edge/internal/wire
            - go.yaml.in/yaml
            - golang.org/x/
        # Connections know nothing of the cache.
        connections:
          list-mode: strict
          files: ["${base-path}/internal/listener/**", "${base-path}/internal/upstream/**", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/internal/httpcache
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/listener
            - github.com/esi-edge/edge/internal/socket
            - github.com/esi-edge/edge/internal/upstream
            - github.com/pires/go-proxyproto
            - github.com/quic-go/
            - github.com/valyala/fasthttp
            - golang.org/x/
        # Records and pages know no sockets and no wording.
        records:
          list-mode: strict
          files: ["${base-path}/internal/store/*.go", "${base-path}/internal/assemble/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/esi$
            - github.com/esi-edge/edge/fragcache$
            - github.com/esi-edge/edge/surrogate
            - github.com/esi-edge/edge/internal/cachekey
            - github.com/esi-edge/edge/internal/charset
            - github.com/esi-edge/edge/internal/coding
            - github.com/esi-edge/edge/internal/httpcache
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/jsonstring
            - github.com/esi-edge/edge/internal/readcount
            - github.com/esi-edge/edge/internal/route
            - github.com/esi-edge/edge/internal/store
            - github.com/esi-edge/edge/internal/wire
            - github.com/cespare/xxhash
            - golang.org/x/
        # Events, and the log that reads them, know neither publishers nor other subscribers.
        events:
          list-mode: strict
          files: ["${base-path}/internal/event/*.go", "${base-path}/internal/logging/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/fragcache$
            - github.com/esi-edge/edge/surrogate
            - github.com/esi-edge/edge/internal/assemble
            - github.com/esi-edge/edge/internal/event
            - github.com/esi-edge/edge/internal/fleet
            - github.com/esi-edge/edge/internal/forwarded
            - github.com/esi-edge/edge/internal/httpcache
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/redact
            - github.com/esi-edge/edge/internal/route
            - github.com/esi-edge/edge/internal/store
            - golang.org/x/time
        # The engine knows no visitor, feature, metric or wording.
        engine:
          list-mode: strict
          files: ["${base-path}/internal/engine/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/fragcache$
            - github.com/esi-edge/edge/surrogate
            - github.com/esi-edge/edge/internal/cachekey
            - github.com/esi-edge/edge/internal/coding
            - github.com/esi-edge/edge/internal/cold
            - github.com/esi-edge/edge/internal/event
            - github.com/esi-edge/edge/internal/forwarded
            - github.com/esi-edge/edge/internal/httpcache
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/readcount
            - github.com/esi-edge/edge/internal/route
            - github.com/esi-edge/edge/internal/store
            - github.com/esi-edge/edge/internal/upstream$
            - golang.org/x/time/rate
        # The proxy knows no feature, metric or wording, and reaches origins only through the engine.
        proxy:
          list-mode: strict
          files: ["${base-path}/internal/proxy/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/esi$
            - github.com/esi-edge/edge/internal/assemble
            - github.com/esi-edge/edge/internal/cachekey
            - github.com/esi-edge/edge/internal/coding
            - github.com/esi-edge/edge/internal/engine
            - github.com/esi-edge/edge/internal/esitrace
            - github.com/esi-edge/edge/internal/event
            - github.com/esi-edge/edge/internal/forwarded
            - github.com/esi-edge/edge/internal/httpcache
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/readcount
            - github.com/esi-edge/edge/internal/route
            - github.com/esi-edge/edge/internal/rules
            - github.com/esi-edge/edge/internal/socket
            - github.com/esi-edge/edge/internal/store
        # Rules know nothing of the cache.
        rules:
          list-mode: strict
          files: ["${base-path}/internal/rules/*.go", "!$test"]
          allow:
            - $gostd
            - cel.dev/cel-go
            - github.com/esi-edge/edge/surrogate
            - github.com/esi-edge/edge/internal/config$
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/route
            - github.com/esi-edge/edge/internal/textfile
            - golang.org/x/
        # The translator writes text, and is handed the check for it.
        vcl:
          list-mode: strict
          files: ["${base-path}/internal/vcl/*.go", "${base-path}/internal/vcl/{expr,pcre,syntax}/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/esi-edge/edge/surrogate
            - github.com/esi-edge/edge/internal/config$
            - github.com/esi-edge/edge/internal/httpmsg
            - github.com/esi-edge/edge/internal/purgeapi
            - github.com/esi-edge/edge/internal/route
            - github.com/esi-edge/edge/internal/textfile
            - github.com/esi-edge/edge/internal/vcl
            - golang.org/x/text
        # What the edge shares with the library, and the admin listener, do not know how a request is served.
        leaves:
          list-mode: lax
          files: ["${base-path}/internal/{adapt,admin,coding,explain,monitor,piggyback,readcount}/*.go", "!$test"]
          deny:
            - {pkg: github.com/esi-edge/edge/internal/engine, desc: it is handed what it needs}
            - {pkg: github.com/esi-edge/edge/internal/proxy, desc: it is handed what it needs}
            - {pkg: github.com/esi-edge/edge/internal/feature, desc: it is handed what it needs}
            - {pkg: github.com/esi-edge/edge/internal/store, desc: it is handed what it needs}
            - {pkg: github.com/esi-edge/edge/internal/config, desc: it is handed what it needs}
        inspect:
          list-mode: lax
          files: ["${base-path}/internal/inspect/*.go", "!$test"]
          deny:
            - {pkg: github.com/esi-edge/edge/internal/config, desc: it reads events and the cache}
            - {pkg: github.com/esi-edge/edge/internal/listener, desc: it reads events and the cache}
            - {pkg: github.com/esi-edge/edge/internal/metrics, desc: it reads events and the cache}
        features:
          list-mode: lax
          files: ["${base-path}/internal/feature/**", "!$test"]
          deny:
            - {pkg: github.com/esi-edge/edge/internal/feature, desc: a feature publishes events and knows no other}
            - {pkg: github.com/esi-edge/edge/internal/inspect, desc: a feature publishes events and knows no other}
            - {pkg: github.com/esi-edge/edge/internal/metrics, desc: a feature publishes events and knows no other}
            - {pkg: github.com/esi-edge/edge/internal/monitor, desc: a feature publishes events and knows no other}
            - {pkg: github.com/esi-edge/edge/internal/server, desc: a feature publishes events and knows no other}
        observers:
          list-mode: lax
          files: ["${base-path}/internal/metrics/*.go", "!$test"]
          deny:
            - {pkg: github.com/esi-edge/edge/internal/engine, desc: metrics only read events}
            - {pkg: github.com/esi-edge/edge/internal/proxy, desc: metrics only read events}
            - {pkg: github.com/esi-edge/edge/internal/feature, desc: metrics only read events}
        prometheus:
          list-mode: lax
          files: ["${base-path}/internal/**", "!${base-path}/internal/metrics/*.go", "!$test"]
          deny:
            - {pkg: github.com/prometheus, desc: publish an event and count it in internal/metrics}
        library:
          list-mode: lax
          files: ["${base-path}/origin/*.go", "${base-path}/invalidator/*.go", "${base-path}/conformance/*.go", "!$test"]
          deny:
            - {pkg: github.com/esi-edge/edge/internal/engine, desc: an application must not link the proxy or a heavy option}
            - {pkg: github.com/esi-edge/edge/internal/proxy, desc: an application must not link the proxy or a heavy option}
            - {pkg: github.com/esi-edge/edge/internal/store, desc: an application must not link the proxy or a heavy option}
            - {pkg: github.com/esi-edge/edge/internal/listener, desc: an application must not link the proxy or a heavy option}
            - {pkg: github.com/esi-edge/edge/fragcache/disk, desc: an application must not link the proxy or a heavy option}
            - {pkg: github.com/esi-edge/edge/invalidator/cluster, desc: an application must not link the proxy or a heavy option}
            - {pkg: github.com/valyala/fasthttp, desc: an application must not link the proxy or a heavy option}
        cluster:
          list-mode: lax
          files: ["${base-path}/internal/fleet/*.go", "!$test"]
          deny:
            - {pkg: github.com/esi-edge/edge/internal/monitor, desc: the contract of a cluster must not link the monitor}
        product:
          list-mode: lax
          files: ["$all", "!${base-path}/internal/testing/**", "!${base-path}/loadtest/**", "!$test"]
          deny:
            - {pkg: github.com/esi-edge/edge/internal/testing, desc: only tests may use it}
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      # Unchecked errors of Close, Flush, Remove and printing.
      - std-error-handling
    rules:
      # Test helpers close the bodies they return, which this linter cannot see.
      - path: _test\.go
        linters: [bodyclose]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
