# Says in a header what the cache did.
vcl 4.1;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

sub vcl_recv {
    unset req.http.x-cache;
    if (req.url ~ "^/me/") {
        return (pass);
    }
    if (req.url == "/ping") {
        return (synth(200, "pong"));
    }
}

sub vcl_hit {
    set req.http.x-cache = "hit";
    if (obj.ttl <= 0s && obj.grace > 0s) {
        set req.http.x-cache = "hit graced";
    }
}

sub vcl_miss {
    set req.http.x-cache = "miss";
}

sub vcl_pass {
    set req.http.x-cache = "pass";
}

sub vcl_pipe {
    set req.http.x-cache = "pipe uncacheable";
}

sub vcl_synth {
    set req.http.x-cache = "synth";
    set resp.http.x-cache = req.http.x-cache;
}

sub vcl_deliver {
    set resp.http.x-cache = req.http.x-cache;
}

#> path /me/* /ping
