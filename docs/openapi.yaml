openapi: 3.0.3
info:
  title: The admin API of edge
  version: "1"
  description: |
    The routes of the admin listener. Without a token it binds to loopback and needs no credentials.
    It always refuses cross-site requests from browsers. PURGE, BAN, URIBAN and PURGEKEYS, which OpenAPI
    cannot describe, are in reference/purge-clients.md.
    The routes that the monitor's page calls are not an API.
servers:
  - url: http://127.0.0.1:8081
security:
  - bearer: []
  - basic: []
  - fastly: []

paths:
  /v1:
    get:
      operationId: listRoutes
      summary: List the routes
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /v1/invalidate:
    post:
      operationId: invalidate
      summary: Purge
      description: The answer comes when the purge is final. Send it again after a 503; no other error has purged anything.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Message"}
            example: {ids: ["product:42"], urls: ["/a?x=1"], prefixes: [/news/]}
      responses:
        "200":
          description: Done, even if nothing matched.
          content:
            application/json:
              schema:
                type: object
                required: [invalidated]
                properties:
                  invalidated: {type: integer, description: The stored responses that matched on all nodes together.}
                  nodes: {type: integer, description: The members of a cluster that have confirmed it.}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unfinished"}

  /v1/push:
    get:
      operationId: takeFence
      summary: Take a fence, before reading the data for a push
      description: A fence marks a moment. A pushed response is rejected if a purge has matched it since then.
      responses:
        "200":
          description: The fence.
          content:
            application/json:
              schema:
                type: object
                required: [fence]
                properties:
                  fence: {type: string}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
    post:
      operationId: push
      summary: Store responses ahead of any request
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [fence, responses]
              additionalProperties: false
              properties:
                fence: {type: string}
                responses: {type: array, items: {$ref: "#/components/schemas/PushedResponse"}}
            example:
              fence: FENCE
              responses:
                - {url: "https://shop.example/news", status: 200, headers: ["Surrogate-Control: max-age=60"], body: Hello}
                - {url: "https://shop.example/cart", status: 200, headers: ["Cache-Control: private"], body: 2 items}
      responses:
        "200":
          description: One result for each response, in order.
          content:
            application/json:
              schema:
                type: object
                required: [results]
                properties:
                  results:
                    type: array
                    items:
                      type: object
                      required: [stored]
                      properties:
                        stored: {type: boolean}
                        reason: {type: string, description: Why not. They are listed in reference/admin-api.md.}
                        detail: {type: string}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/UnknownFence"}
        "413": {$ref: "#/components/responses/TooLarge"}

  /v1/explain:
    get:
      operationId: explain
      summary: Request a page as a visitor would, and say what happened to each part
      description: It is a real request, so it fills the cache. The fields are explained in reference/admin-api.md.
      parameters:
        - {name: url, in: query, required: true, schema: {type: string}, example: "https://shop.example/"}
        - {name: cookie, in: query, schema: {type: array, items: {type: string}}, description: Each is name=value.}
        - {name: header, in: query, schema: {type: array, items: {type: string}}, description: "Each is Name: value."}
      responses:
        "200":
          description: The report, whatever the page's own status.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Report"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /service/{service}/purge/{key}:
    parameters:
      - $ref: "#/components/parameters/Service"
      - $ref: "#/components/parameters/Soft"
      - {name: key, in: path, required: true, schema: {type: string}, example: "product:42"}
    post:
      operationId: fastlyPurgeKey
      summary: Purge one ID, as at Fastly
      responses: &fastly
        "200": {$ref: "#/components/responses/Fastly"}
        "400": {$ref: "#/components/responses/FastlyError"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/FastlyError"}
        "503": {$ref: "#/components/responses/FastlyError"}

  /service/{service}/purge:
    parameters:
      - $ref: "#/components/parameters/Service"
      - $ref: "#/components/parameters/Soft"
    post:
      operationId: fastlyPurgeKeys
      summary: Purge several IDs, as at Fastly
      parameters:
        - {name: Surrogate-Key, in: header, schema: {type: string}, description: IDs with spaces between.}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                surrogate_keys: {type: array, items: {type: string}}
            example: {surrogate_keys: ["product:42"]}
      responses: *fastly

  /service/{service}/purge_all:
    parameters:
      - $ref: "#/components/parameters/Service"
    post:
      operationId: fastlyPurgeAll
      summary: Purge everything, as at Fastly
      responses:
        "200": {$ref: "#/components/responses/Fastly"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/FastlyError"}
        "503": {$ref: "#/components/responses/FastlyError"}

  /purge/{url}:
    parameters:
      - $ref: "#/components/parameters/Soft"
      - {name: url, in: path, required: true, schema: {type: string}, example: shop.example/news}
    post:
      operationId: fastlyPurgeURL
      summary: Purge one URL, as at Fastly
      responses: *fastly

  /x-oracle-cache-invalidate:
    post:
      operationId: esiInvalidate
      summary: Purge or preview by the ESI Invalidation Protocol
      requestBody:
        required: true
        content:
          text/xml:
            schema: {type: string}
            example: <INVALIDATION VERSION="WCS-1.1"><OBJECT><BASICSELECTOR URI="/news"/><ACTION/></OBJECT></INVALIDATION>
      responses:
        "200":
          description: The result document.
          content:
            text/xml:
              schema: {type: string}
        "400": {$ref: "#/components/responses/TextError"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TextError"}
        "503": {$ref: "#/components/responses/TextError"}

  /debug/pprof/:
    get:
      operationId: listProfiles
      summary: List the profiles below this path, which go tool pprof reads
      responses:
        "200":
          description: The list.
          content:
            text/html:
              schema: {type: string}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /healthz:
    get:
      operationId: health
      summary: Whether the process runs
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /readyz:
    get:
      operationId: readiness
      summary: Whether to send visitors here
      security: []
      parameters:
        - {name: exclude, in: query, schema: {type: string, enum: [cluster]}, description: Answer 200 even if the node is cut off from its cluster.}
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/NotReady"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic, description: Any name with the token as its password.}
    fastly: {type: apiKey, in: header, name: Fastly-Key}

  parameters:
    Service: {name: service, in: path, required: true, schema: {type: string}, example: any, description: Ignored.}
    Soft: {name: Fastly-Soft-Purge, in: header, schema: {type: string, enum: ["0", "1"]}}

  responses:
    Text:
      description: Plain text.
      content:
        text/plain:
          schema: {type: string}
    NotReady:
      description: The edge is shutting down, or is cut off from its cluster. The text says which.
      content:
        text/plain:
          schema: {type: string}
    Invalid:
      description: The request is malformed. Nothing was changed.
      content: &error
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    Unauthorized:
      description: The token is missing or wrong. The body has this form on every route, including Fastly's and the ESI protocol's.
      headers:
        WWW-Authenticate:
          description: Sent twice, once for Bearer and once for Basic.
          schema: {type: string}
          example: Bearer realm="edge"
      content: *error
    Forbidden:
      description: A browser sent the request for another site's page, or no token is set and the Host is not localhost or a loopback address.
      content: *error
    UnknownFence:
      description: The fence is from another edge, or from before a restart. Take a new one, and read the data again.
      content: *error
    TooLarge:
      description: The body is larger than limits.gateway_request. Nothing was changed.
      content: *error
    Unfinished:
      description: The purge may not have reached every node or the disk. Send it again.
      content: *error
    Fastly:
      description: Done, even if nothing matched. The body has a status and an id, or for several keys an id for each.
      content:
        application/json:
          schema: {type: object, additionalProperties: {type: string}}
    FastlyError:
      description: The request is malformed (400) or too large (413), or the purge may not have finished (503).
      content:
        application/json:
          schema:
            type: object
            required: [msg]
            properties:
              msg: {type: string}
    TextError:
      description: The request is malformed (400) or too large (413), or the purge may not have finished (503).
      content:
        text/plain:
          schema: {type: string}

  schemas:
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
    Message:
      type: object
      description: At least one selector is needed. A response that matches any is purged.
      additionalProperties: false
      properties:
        ids: {type: array, items: {type: string}}
        urls: {type: array, items: {type: string}, description: "A path matches on every host, and an absolute URL on its own."}
        prefixes: {type: array, items: {type: string}}
        patterns: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Pattern"}}
        all: {type: boolean}
        soft: {type: boolean, description: Mark the responses stale instead of removing them.}
        removal_ttl: {type: integer, minimum: 0, description: "With soft, the seconds for which they may still be served."}
    Pattern:
      type: object
      description: Selects what meets all of its conditions. All but prefix and ids are regular expressions in Go's syntax.
      additionalProperties: false
      properties:
        prefix: {type: string}
        ids: {type: array, items: {type: string}}
        url: {type: string}
        host: {type: string}
        params: {type: array, items: {type: string}}
        id: {type: string}
        headers: {type: object, additionalProperties: {type: string}}
    PushedResponse:
      type: object
      required: [url, status]
      additionalProperties: false
      properties:
        url: {type: string, description: "Absolute, and spelled as in visitors' requests."}
        request_headers: {type: array, items: {type: string}, description: "Lines such as \"Cookie: session=7f3a\"."}
        status: {type: integer, minimum: 200, maximum: 599}
        headers: {type: array, items: {type: string}}
        body: {type: string}
        body_base64: {type: string, format: byte}
    Report:
      type: object
      required: [url, status, size, duration_ms, page]
      properties:
        url: {type: string}
        request_id: {type: string}
        status: {type: integer}
        cache_control: {type: string}
        vary: {type: string}
        size: {type: integer}
        duration_ms: {type: number}
        rules: {type: array, items: {type: string}}
        notes: {type: array, items: {type: string}}
        page: {$ref: "#/components/schemas/Part"}
        limits:
          type: array
          description: The part that causes each directive of an assembled page's Cache-Control.
          items:
            type: object
            properties:
              directive: {type: string}
              url: {type: string}
              why: {type: string}
              others: {type: integer}
    Part:
      type: object
      required: [url, role, outcome, reason, why, size, start_ms, duration_ms]
      properties:
        url: {type: string}
        role: {type: string, enum: [page, include, alt, except, user-context]}
        outcome: {type: string, enum: [hit, stale, miss, pass, error]}
        reason: {type: string}
        why: {type: string}
        remedy: {type: string}
        status: {type: integer}
        error: {type: string}
        recovery: {type: string}
        route: {type: string}
        key:
          type: object
          properties:
            url: {type: string}
            terms:
              type: array
              items:
                type: object
                properties:
                  kind: {type: string, enum: [cookie, header, rule]}
                  name: {type: string}
                  value: {type: string, description: Masked if it may be a secret.}
        ids: {type: array, items: {type: string}}
        more_ids: {type: integer}
        ttl_seconds: {type: integer}
        size: {type: integer}
        tier: {type: string, enum: [hot, warm, disk]}
        peer: {type: string, description: The address of the cluster's node that it has just come from.}
        start_ms: {type: number}
        duration_ms: {type: number}
        template: {type: boolean}
        private: {type: boolean}
        collapsed: {type: boolean}
        limiting: {type: boolean}
        cache_control: {type: string}
        surrogate_control: {type: string}
        branches:
          type: array
          items:
            type: object
            properties:
              line: {type: integer}
              taken: {type: string, enum: [when, otherwise, none]}
              when: {type: integer}
              test: {type: string}
        parts: {type: array, items: {$ref: "#/components/schemas/Part"}}
