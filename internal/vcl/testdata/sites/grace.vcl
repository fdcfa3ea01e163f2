# A news site that would rather be late than down.
vcl 4.1;

import std;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
    .probe = {
        .url = "/healthz";
        .interval = 10s;
        .timeout = 5s;
        .window = 3;
        .threshold = 2;
        .initial = 2;
    }
}

sub vcl_recv {
    if (std.healthy(req.backend_hint)) {
        set req.grace = 30s;
    }
    unset req.http.Cookie;
}

sub vcl_backend_response {
    # A failed refresh must not replace a good copy.
    if (beresp.status >= 500 && bereq.is_bgfetch) {
        return (abandon);
    }

    set beresp.grace = 12h;
    set beresp.keep = 1h;

    if (bereq.url ~ "^/live/") {
        set beresp.ttl = 90s;
    } elsif (beresp.ttl > 5m) {
        set beresp.ttl = 5m;
    }
}

#> path /live/* /politics/*
