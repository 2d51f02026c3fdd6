openapi: 3.0.3
info:
  title: Quorlock
  version: "1"
  description: |
    Locks, sessions, counters, values and signals. Any request may go to any node, and every answer
    is durable. Unknown fields and parameters are refused; answers may gain fields.
    Names that begin with `~http/` can be read, and their holds broken, but not taken or written.
servers:
  - url: /
security:
  - token: []
  - {}
paths:
  /v1/locks/acquire:
    post:
      operationId: acquire
      summary: Take a lock, a read lock, permits of a semaphore, or several names at once
      description: Fails with `busy` once `wait_ms` has passed.
      parameters: [$ref: "#/components/parameters/key"]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name]
              properties:
                name: {$ref: "#/components/schemas/Bytes"}
                and: {type: array, maxItems: 1023, items: {$ref: "#/components/schemas/Bytes"}, description: "Further names, taken all or none."}
                ttl_ms: {$ref: "#/components/schemas/TTL"}
                session: {type: string, description: "The hold lasts as long as this session, in place of `ttl_ms`."}
                wait_ms: {type: integer, format: int64, minimum: 0, default: 0, description: How long to wait in the queue.}
                shared: {type: boolean, default: false, description: Take a read lock.}
                limit: {type: integer, format: int64, minimum: 1, description: The name is a semaphore of this many permits.}
                weight: {type: integer, format: int64, minimum: 1, description: "Permits to take, if more than one."}
                label: {$ref: "#/components/schemas/Bytes"}
      responses:
        "200": {$ref: "#/components/responses/Hold"}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/extend:
    post:
      operationId: extend
      summary: Make a hold last at least `ttl_ms` from now
      requestBody: {$ref: "#/components/requestBodies/Hold"}
      responses:
        "200": {$ref: "#/components/responses/Hold"}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/release:
    post:
      operationId: release
      summary: End a hold
      parameters: [$ref: "#/components/parameters/key"]
      requestBody: {$ref: "#/components/requestBodies/Hold"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/break:
    post:
      operationId: breakHold
      summary: End someone else's hold (administrators only)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, token]
              properties:
                name: {$ref: "#/components/schemas/Bytes"}
                token: {$ref: "#/components/schemas/Uint64"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks:
    get:
      operationId: listLocks
      summary: One page of the held locks, in the order of their names' bytes
      parameters:
        - {name: prefix, in: query, schema: {type: string}}
        - {name: cursor, in: query, schema: {type: string}, description: The `next` of the page before.}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - $ref: "#/components/parameters/stale"
      responses:
        "200":
          description: A page, which may be shorter than `limit` and still not be the last.
          content:
            application/json:
              schema:
                type: object
                required: [locks]
                properties:
                  locks: {type: array, items: {$ref: "#/components/schemas/Lock"}}
                  next: {type: string, description: Absent on the last page.}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/inspect:
    get:
      operationId: inspect
      summary: The holders and the queue of one name, held or not
      parameters: [$ref: "#/components/parameters/name", $ref: "#/components/parameters/stale"]
      responses:
        "200":
          description: The lock.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Lock"}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/validate:
    get:
      operationId: validate
      summary: Whether a token is that of a current hold on a name
      description: The node that is asked answers, or says `unavailable` if it cannot be sure.
      parameters:
        - $ref: "#/components/parameters/name"
        - {name: token, in: query, required: true, schema: {$ref: "#/components/schemas/Uint64"}}
        - $ref: "#/components/parameters/stale"
      responses:
        "200":
          description: The verdict, either way.
          content:
            application/json:
              schema: {type: object, required: [valid], properties: {valid: {type: boolean}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/locks/watch:
    get:
      operationId: watch
      summary: Follow one lock, or all that have a prefix
      description: |
        Sends `ready`, then `acquired` and `released` with `{name, token, label}`, and `gap` where
        events were lost.
      parameters:
        - {name: name, in: query, schema: {type: string}}
        - {name: prefix, in: query, schema: {type: string}, description: In place of `name`.}
      responses:
        "200": {$ref: "#/components/responses/Events"}
        default: {$ref: "#/components/responses/Error"}

  /v1/sessions/open:
    post:
      operationId: openSession
      summary: Start a lease that any number of holds can share
      parameters: [$ref: "#/components/parameters/key"]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                ttl_ms: {$ref: "#/components/schemas/TTL"}
                label: {$ref: "#/components/schemas/Bytes"}
      responses:
        "200": {$ref: "#/components/responses/Session"}
        default: {$ref: "#/components/responses/Error"}
  /v1/sessions/renew:
    post:
      operationId: renewSession
      summary: Make a session and its holds last at least `ttl_ms` from now
      requestBody: {$ref: "#/components/requestBodies/Session"}
      responses:
        "200": {$ref: "#/components/responses/Session"}
        default: {$ref: "#/components/responses/Error"}
  /v1/sessions/close:
    post:
      operationId: closeSession
      summary: End a session, with all that it holds and waits for
      parameters: [$ref: "#/components/parameters/key"]
      requestBody: {$ref: "#/components/requestBodies/Session"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}

  /v1/counters:
    get:
      operationId: loadCounter
      summary: Read a counter, which is zero until it is first changed
      parameters: [$ref: "#/components/parameters/name"]
      responses:
        "200": {$ref: "#/components/responses/Number"}
        default: {$ref: "#/components/responses/Error"}
  /v1/counters/add:
    post:
      operationId: add
      summary: Add to a counter, wrapping at 2^64
      parameters: [$ref: "#/components/parameters/key"]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name]
              properties:
                name: {$ref: "#/components/schemas/Bytes"}
                delta: {type: string, pattern: "^-?[0-9]+$", default: "1"}
      responses:
        "200":
          description: The counter before and after.
          content:
            application/json:
              schema:
                type: object
                required: [before, value]
                properties:
                  before: {$ref: "#/components/schemas/Uint64"}
                  value: {$ref: "#/components/schemas/Uint64"}
        default: {$ref: "#/components/responses/Error"}
  /v1/counters/compare-and-swap:
    post:
      operationId: compareAndSwap
      summary: Set a counter to `value` if it is `expected`
      parameters: [$ref: "#/components/parameters/key"]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, expected, value]
              properties:
                name: {$ref: "#/components/schemas/Bytes"}
                expected: {$ref: "#/components/schemas/Uint64"}
                value: {$ref: "#/components/schemas/Uint64"}
      responses:
        "200":
          description: Whether it was set, and what it was before.
          content:
            application/json:
              schema:
                type: object
                required: [swapped, found]
                properties:
                  swapped: {type: boolean}
                  found: {$ref: "#/components/schemas/Uint64"}
        default: {$ref: "#/components/responses/Error"}
  /v1/sequences/next:
    post:
      operationId: next
      summary: Take the next number of a sequence; numbers are unique and rise, and may skip
      parameters: [$ref: "#/components/parameters/key"]
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [name], properties: {name: {$ref: "#/components/schemas/Bytes"}}}
      responses:
        "200": {$ref: "#/components/responses/Number"}
        default: {$ref: "#/components/responses/Error"}

  /v1/values:
    get:
      operationId: getValue
      summary: Read the value kept with a name
      parameters: [$ref: "#/components/parameters/name", $ref: "#/components/parameters/stale"]
      responses:
        "200":
          description: The value.
          content:
            application/json:
              schema:
                type: object
                required: [data, version]
                properties:
                  data: {$ref: "#/components/schemas/Bytes"}
                  version: {$ref: "#/components/schemas/Uint64"}
                  remaining_ms: {type: integer, format: int64, description: Absent if it does not expire.}
        default: {$ref: "#/components/responses/Error"}
  /v1/values/put:
    post:
      operationId: putValue
      summary: Set the value, of up to 1 MiB, of a name that nobody holds
      parameters: [$ref: "#/components/parameters/key"]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name]
              properties:
                name: {$ref: "#/components/schemas/Bytes"}
                data: {$ref: "#/components/schemas/Bytes"}
                ttl_ms: {type: integer, format: int64, minimum: 1, description: Without it the value stays.}
                if_absent: {type: boolean, default: false}
                if_version: {$ref: "#/components/schemas/Uint64"}
      responses:
        "200":
          description: The new version.
          content:
            application/json:
              schema: {type: object, required: [version], properties: {version: {$ref: "#/components/schemas/Uint64"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/values/delete:
    post:
      operationId: deleteValue
      summary: Remove the value of a name that nobody holds
      parameters: [$ref: "#/components/parameters/key"]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name]
              properties:
                name: {$ref: "#/components/schemas/Bytes"}
                if_version: {$ref: "#/components/schemas/Uint64"}
      responses:
        "200": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Error"}

  /v1/signals/emit:
    post:
      operationId: emit
      summary: Send up to 64 KiB to the listeners of a channel, at most once
      parameters: [$ref: "#/components/parameters/key"]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [channel]
              properties:
                channel: {$ref: "#/components/schemas/Bytes"}
                payload: {$ref: "#/components/schemas/Bytes"}
      responses:
        "200":
          description: What this request sent.
          content:
            application/json:
              schema:
                type: object
                required: [copies]
                properties:
                  copies: {type: integer}
                  repeated: {type: boolean, description: "The key had been used, so nothing was sent."}
        default: {$ref: "#/components/responses/Error"}
  /v1/signals/listen:
    get:
      operationId: listen
      summary: Receive the signals whose channels match a pattern
      description: |
        Sends `ready`, then `signal` with `{channel, payload}`, and `gap` where signals were lost,
        with `missed` if some were counted.
      parameters:
        - name: pattern
          in: query
          required: true
          schema: {type: string}
          description: Dotted parts, in which `*` stands for one part and a final `>` for one or more.
      responses:
        "200": {$ref: "#/components/responses/Events"}
        default: {$ref: "#/components/responses/Error"}
  /v1/signals/consume:
    post:
      operationId: consume
      summary: Listen as a member of a group, which gets one copy of each signal
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [pattern, group]
              properties:
                pattern: {$ref: "#/components/schemas/Bytes"}
                group: {$ref: "#/components/schemas/Bytes"}
      responses:
        "200": {$ref: "#/components/responses/Events"}
        default: {$ref: "#/components/responses/Error"}

  /v1/status:
    get:
      operationId: status
      summary: Every node's role, health and lag, and the leader's counts
      description: Answers with or without a leader, after up to a second's wait for silent nodes, and two more for any that cannot catch up.
      responses:
        "200":
          description: The cluster as this node sees it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Status"}
        default: {$ref: "#/components/responses/Error"}
  /v1/openapi.yaml:
    get:
      operationId: openapi
      summary: This file
      security: []
      responses:
        "200": {description: This file., content: {application/yaml: {}}}
        default: {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      operationId: health
      summary: Whether the node is running
      security: []
      responses:
        "200": {$ref: "#/components/responses/Well"}
        default: {$ref: "#/components/responses/Error"}
  /readyz:
    get:
      operationId: readiness
      summary: Whether the node is in touch with a leader and has caught up
      security: []
      responses:
        "200": {$ref: "#/components/responses/Well"}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics
      responses:
        "200": {description: The metrics., content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: A token of the node's token file. A client certificate can take its place.}

  parameters:
    key:
      name: Idempotency-Key
      in: header
      schema: {type: string}
      description: Makes copies of this request, sent to any node within ten minutes, apply once.
    name: {name: name, in: query, required: true, schema: {type: string}, description: "1 to 512 bytes, percent-encoded."}
    stale:
      name: stale_ms
      in: query
      schema: {type: integer, format: int64, minimum: 0, default: 0}
      description: Lets the node answer from a view up to this old, without a message to the leader.

  requestBodies:
    Hold:
      required: true
      content: {application/json: {schema: {$ref: "#/components/schemas/Hold"}}}
    Session:
      required: true
      content: {application/json: {schema: {$ref: "#/components/schemas/Session"}}}

  responses:
    Hold:
      description: The hold.
      content: {application/json: {schema: {$ref: "#/components/schemas/Hold"}}}
    Session:
      description: The session.
      content: {application/json: {schema: {$ref: "#/components/schemas/Session"}}}
    Done:
      description: Done.
      content: {application/json: {schema: {type: object}}}
    Well:
      description: It is.
      content: {application/json: {schema: {type: object, required: [status], properties: {status: {type: string, enum: [ok]}}}}}
    Number:
      description: The number.
      content: {application/json: {schema: {type: object, required: [value], properties: {value: {$ref: "#/components/schemas/Uint64"}}}}}
    Events:
      description: Server-sent events, each with one line of JSON as its data.
      content: {text/event-stream: {}}
    Error:
      description: A refusal or a failure.
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error:
                type: object
                required: [code, message]
                properties:
                  code:
                    type: string
                    enum: [invalid, unauthenticated, denied, cross_origin, not_found, no_route, wrong_method, busy, limit_mismatch,
                           exists, version_mismatch, not_held, lost, session_expired, key_used, too_large, unknown_host, full,
                           internal, unavailable]
                  message: {type: string, description: For people; it may change.}

  schemas:
    Bytes:
      description: Any bytes. Answers use a string exactly when they are valid UTF-8.
      oneOf:
        - type: string
        - {type: object, required: [base64], properties: {base64: {type: string, format: byte}}}
    Uint64: {type: string, pattern: "^[0-9]+$", description: An unsigned 64-bit integer in decimal.}
    TTL: {type: integer, format: int64, minimum: 1, description: "Milliseconds; 30,000 unless given."}
    Lease:
      type: integer
      format: int64
      description: The caller may rely on it for this many milliseconds from the moment it sent the request.
    Hold:
      type: object
      description: An answer can be sent back as it is. A hold under a session has no TTL or lease of its own.
      required: [name, hold]
      properties:
        name: {$ref: "#/components/schemas/Bytes"}
        hold: {type: string, description: The secret that extends and releases the hold.}
        token: {$ref: "#/components/schemas/Uint64"}
        ttl_ms: {$ref: "#/components/schemas/TTL"}
        lease_ms: {$ref: "#/components/schemas/Lease"}
    Session:
      type: object
      description: An answer can be sent back as it is.
      required: [session]
      properties:
        session: {type: string, description: "The secret that uses, renews and closes the session."}
        ttl_ms: {$ref: "#/components/schemas/TTL"}
        lease_ms: {$ref: "#/components/schemas/Lease"}
    Lock:
      type: object
      required: [name, holder_count, waiter_count, holders, waiters]
      properties:
        name: {$ref: "#/components/schemas/Bytes"}
        limit: {type: integer, format: int64, description: A semaphore's permits.}
        holder_count: {type: integer}
        waiter_count: {type: integer}
        holders: {type: array, maxItems: 256, items: {$ref: "#/components/schemas/Claim"}}
        waiters: {type: array, maxItems: 256, items: {$ref: "#/components/schemas/Claim"}}
    Claim:
      type: object
      description: A holder, or a waiter, which has no token.
      required: [shared, detached, age_ms]
      properties:
        token: {$ref: "#/components/schemas/Uint64"}
        shared: {type: boolean}
        weight: {type: integer, format: int64}
        detached: {type: boolean, description: "It outlives its client, as every hold taken over HTTP does."}
        cached: {type: boolean, description: "Its client may be keeping it without using it, and gives it back if asked."}
        label: {$ref: "#/components/schemas/Bytes"}
        age_ms: {type: integer, format: int64}
        remaining_ms: {type: integer, format: int64, description: Until it ends unless renewed. Absent if it has no deadline of its own.}
        client:
          type: object
          required: [session, host, pid]
          properties:
            session: {$ref: "#/components/schemas/Uint64"}
            host: {$ref: "#/components/schemas/Bytes"}
            pid: {type: integer}
            label: {$ref: "#/components/schemas/Bytes"}
    Status:
      type: object
      required: [node, cluster, health, term, sessions, holds, waiters, nodes, caller]
      properties:
        node: {type: string, description: The node that answers.}
        cluster: {type: string}
        leader: {type: string, description: "Absent, with `stats`, while this node can reach none."}
        health: {type: string, enum: [ok, holding_off, full, leaderless], description: The cluster grants locks only while this is `ok`.}
        reason: {type: string, description: Why it is not `ok`.}
        hold_off_ms: {type: number, description: "How much longer `holding_off` will last, if the leader says."}
        term: {$ref: "#/components/schemas/Uint64"}
        sessions: {type: integer}
        holds: {type: integer}
        waiters: {type: integer}
        nodes: {type: array, items: {$ref: "#/components/schemas/Node"}}
        stats: {$ref: "#/components/schemas/Stats"}
        caller:
          type: object
          required: [admin]
          properties:
            name: {$ref: "#/components/schemas/Bytes"}
            admin: {type: boolean}
    Node:
      type: object
      required: [id, role, health, voter, client_addr, cluster_addr]
      properties:
        id: {type: string}
        role: {type: string, enum: [leader, follower, unknown]}
        health: {type: string, enum: [ok, holding_off, behind, leaderless, unreachable], description: "`behind` is a lag of over 1,000 entries, or one that fails a read."}
        reason: {type: string, description: Why it is not `ok`.}
        voter: {type: boolean}
        lag_entries: {type: integer, format: int64, description: Committed log entries that it has yet to apply.}
        client_addr: {type: string}
        cluster_addr: {type: string}
        http_addr: {type: string}
    Stats:
      type: object
      description: Running counts. The difference of two is meaningful only if they have the same `epoch`.
      required: [epoch, operations, expiries, fast_replies, durable_replies, commit_times, wait_times, hold_times, contended]
      properties:
        epoch: {$ref: "#/components/schemas/Uint64"}
        operations:
          type: array
          items:
            type: object
            required: [op, outcome, count]
            properties: {op: {type: string}, outcome: {type: string}, count: {$ref: "#/components/schemas/Uint64"}}
        expiries: {$ref: "#/components/schemas/Uint64"}
        fast_replies: {$ref: "#/components/schemas/Uint64"}
        durable_replies: {$ref: "#/components/schemas/Uint64"}
        commit_times: {$ref: "#/components/schemas/Histogram"}
        wait_times: {$ref: "#/components/schemas/Histogram"}
        hold_times: {$ref: "#/components/schemas/Histogram"}
        contended:
          type: array
          description: The names most often found busy, highest first. Counts are estimates from below.
          items:
            type: object
            required: [name, count]
            properties: {name: {$ref: "#/components/schemas/Bytes"}, count: {$ref: "#/components/schemas/Uint64"}}
    Histogram:
      type: array
      description: The buckets that are not empty. Each begins at half of `under_ms`; the last possible one has no end.
      items:
        type: object
        required: [under_ms, count]
        properties: {under_ms: {type: number}, count: {$ref: "#/components/schemas/Uint64"}}
