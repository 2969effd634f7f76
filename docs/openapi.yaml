openapi: 3.0.3
info:
  title: Spindle admin API
  version: "1"
  description: The admin port of a Spindle server. admin.md explains its limits and who may use it.
servers:
  - url: http://127.0.0.1:8081
security:
  - token: []
  - {}
paths:
  /api/v1/titles:
    get:
      operationId: listTitles
      summary: List titles by name
      parameters:
        - {name: q, in: query, description: "Text that the name contains, in either case.", schema: {type: string}}
        - {name: cursor, in: query, description: The `next` of the page before., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {$ref: "#/components/schemas/TitlePage"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/titles/{name}:
    parameters:
      - {name: name, in: path, required: true, description: "The title's name. Slashes may be escaped or not.", schema: {type: string}}
    get:
      operationId: getTitle
      summary: Describe a title
      parameters:
        - {name: digest, in: query, description: "Also read the whole title, from slack, for its digest.", schema: {type: string, enum: [sha256]}}
      responses:
        "200": {$ref: "#/components/responses/Title"}
        default: {$ref: "#/components/responses/Error"}
    put:
      operationId: putTitle
      summary: Upload or replace a title
      description: The status is 201 for a new title, and 200 for one that replaces another. A failed upload leaves nothing.
      parameters:
        - {name: bitrate, in: query, description: "Bits a second, for bytes in no known container.", schema: {type: integer, format: int64, minimum: 1}}
        - {name: copies, in: query, description: How many stores get the title., schema: {type: integer, minimum: 1, default: 1}}
        - {name: modified, in: query, description: When the source was last changed., schema: {type: string, format: date-time}}
        - {name: source_id, in: query, description: Any unsigned 64-bit number that stands for the source., schema: {type: string, pattern: "^[0-9]+$"}}
        - {name: If-None-Match, in: header, description: Fail with 412 if the title exists., schema: {type: string, enum: ["*"]}}
      requestBody:
        required: true
        content: {application/octet-stream: {schema: {type: string, format: binary}}}
      responses:
        "200": {$ref: "#/components/responses/Title"}
        "201": {$ref: "#/components/responses/Title"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteTitle
      summary: Remove a title
      responses:
        "204": {description: Removed. Streams that have it open play on.}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/streams:
    get:
      operationId: listStreams
      summary: List open streams, oldest first
      parameters:
        - {name: cursor, in: query, description: The `next` of the page before., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        "200":
          description: A page.
          content: {application/json: {schema: {$ref: "#/components/schemas/StreamPage"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/streams/{id}:
    delete:
      operationId: endStream
      summary: End a stream
      parameters:
        - {name: id, in: path, required: true, schema: {type: integer, format: int64}}
      responses:
        "204": {description: Ended.}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/stores:
    get:
      operationId: listStores
      summary: List the stores
      responses:
        "200":
          description: Every store.
          content: {application/json: {schema: {$ref: "#/components/schemas/StoreList"}}}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: getMetrics
      summary: Get metrics for Prometheus
      responses:
        "200":
          description: The metrics.
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /debug/pprof/{profile}:
    get:
      operationId: getProfile
      summary: Get a profile of the Go runtime
      parameters:
        - {name: profile, in: path, required: true, description: "A name that /debug/pprof/ lists, such as heap.", schema: {type: string}}
        - {name: seconds, in: query, description: How long profile and trace record., schema: {type: integer, minimum: 1, maximum: 300}}
        - {name: debug, in: query, description: 1 or 2 gives a snapshot as text., schema: {type: integer, minimum: 0, maximum: 2}}
        - {name: gc, in: query, description: 1 collects garbage before a snapshot., schema: {type: integer, minimum: 0, maximum: 1}}
      responses:
        "200":
          description: The profile.
          content:
            application/octet-stream: {schema: {type: string, format: binary}}
            text/plain: {schema: {type: string}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: Needed if the server was given a token.}
  responses:
    Title:
      description: The title.
      content: {application/json: {schema: {$ref: "#/components/schemas/Title"}}}
    Error:
      description: A failure. admin.md gives the status of each code.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
  schemas:
    Title:
      type: object
      required: [name, bytes, seconds, container, copies]
      properties:
        name: {type: string}
        bytes: {type: integer, format: int64}
        seconds: {type: number}
        container: {type: string, description: "The format found in the bytes, or cbr for a declared bit rate."}
        copies: {type: integer}
        modified: {type: string, format: date-time}
        source_id: {type: string}
        sha256: {type: string, description: "In hexadecimal, if it was asked for."}
    TitlePage:
      type: object
      required: [titles]
      properties:
        titles: {type: array, items: {$ref: "#/components/schemas/Title"}}
        next: {type: string, description: Absent on the last page.}
    Stream:
      type: object
      required: [id, title, client, protocol, opened, offset_bytes, sent_bytes, parked]
      properties:
        id: {type: integer, format: int64}
        title: {type: string}
        client: {type: string, description: "The viewer's address. Empty for a stream in the server's own process."}
        protocol: {type: string}
        opened: {type: string, format: date-time}
        offset_bytes: {type: integer, format: int64}
        sent_bytes: {type: integer, format: int64}
        parked: {type: boolean}
    StreamPage:
      type: object
      required: [streams]
      properties:
        streams: {type: array, items: {$ref: "#/components/schemas/Stream"}}
        next: {type: string, description: Absent on the last page.}
    Store:
      type: object
      required: [path, total_bytes, room_bytes, growable]
      properties:
        path: {type: string}
        total_bytes: {type: integer, format: int64}
        room_bytes: {type: integer, format: int64, description: "How much more fits, counting growth."}
        growable: {type: boolean}
    StoreList:
      type: object
      required: [stores]
      properties:
        stores: {type: array, items: {$ref: "#/components/schemas/Store"}}
    Error:
      type: object
      required: [code, error]
      properties:
        code:
          type: string
          enum: [bad_request, bad_name, unauthorized, forbidden, not_found, method_not_allowed, stalled, name_taken, bad_source, internal, busy, stopping, store_full]
        error: {type: string, description: For people.}
