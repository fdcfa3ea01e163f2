# A JSON API, with CORS and rate limits.
vcl 4.1;

import std;
import vsthrottle;

backend v1 { .host = "127.0.0.1"; .port = "8080"; }
backend v2 { .host = "127.0.0.1"; .port = "8081"; }

sub vcl_recv {
    if (req.method == "OPTIONS" && req.http.Origin) {
        return (synth(204));
    }

    if (req.url ~ "^/v[12]/login" && vsthrottle.is_denied("login:" + client.ip, 3, 1h)) {
        return (synth(429, "Too Many Requests"));
    }
    if (req.http.X-Api-Key) {
        if (vsthrottle.is_denied(req.http.X-Api-Key, 20, 6h)) {
            return (synth(429, "Too Many Requests"));
        }
    }

    if (req.url ~ "^/v2/") {
        set req.backend_hint = v2;
    } else if (req.url ~ "^/v1/") {
        set req.backend_hint = v1;
    } else {
        return (synth(404, "No such version"));
    }

    unset req.http.Cookie;
    set req.url = std.querysort(req.url);

    if (req.http.Accept ~ "xml") {
        set req.http.Accept = "application/xml";
    } else {
        set req.http.Accept = "application/json";
    }
}

sub vcl_hash {
    hash_data(req.http.Accept);
}

sub vcl_backend_response {
    if (beresp.status >= 400) {
        set beresp.ttl = 0s;
    } else if (!beresp.http.Cache-Control) {
        set beresp.ttl = 3m;
    }
}

sub cors {
    if (req.http.Origin ~ "^https://(app|admin)\.site\.example$") {
        set resp.http.Access-Control-Allow-Origin = req.http.Origin;
        set resp.http.Access-Control-Allow-Credentials = "true";
    }
}

sub vcl_deliver {
    call cors;
    if (req.url ~ "^/v1/") {
        set resp.http.Deprecation = "true";
    }
}

sub vcl_synth {
    call cors;
    if (resp.status == 204) {
        set resp.http.Access-Control-Allow-Methods = "GET, POST, PUT, DELETE";
        set resp.http.Access-Control-Allow-Headers = "Authorization, Content-Type, X-Api-Key";
        set resp.http.Access-Control-Max-Age = "86400";
        return (deliver);
    }
    set resp.http.Content-Type = "application/json";
    synthetic({"{"status": "} + resp.status + {", "error": ""} + resp.reason + {"" }"});
    return (deliver);
}

#> path /v1/users/*.json /v2/users/*.json /v2/orders/* /v1/orders/* /v2/login
#> query limit=10 fields=id
#> header Origin: https://app.site.example
#> header Origin: https://other.example
#> header X-Api-Key: k1
#> header Accept: application/xml
