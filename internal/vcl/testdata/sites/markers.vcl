# Tells in headers why a page was not cached, as many hosting panels do.
vcl 4.1;

import std;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

sub vcl_recv {
    if (req.url ~ "^/feed/" || req.url ~ "(?i)^/Search") {
        set req.http.X-Pass-Reason = "path";
        return (pass);
    }
    if (req.url ~ "\.(css|js|jpg)(\?|$)") {
        set req.http.X-Static-File = "true";
        unset req.http.Cookie;
        return (hash);
    }
    if (req.http.Cookie ~ "logged_in") {
        set req.http.X-Pass-Reason = "cookie";
        return (pass);
    }
    unset req.http.Cookie;
}

sub vcl_backend_response {
    if (bereq.http.X-Static-File == "true") {
        unset beresp.http.Set-Cookie;
        set beresp.http.X-Cacheable = "YES:Forced";
        set beresp.ttl = 1d;
    }
    if (beresp.http.Set-Cookie ~ "tracker=") {
        unset beresp.http.Set-Cookie;
    }
    if (beresp.http.Set-Cookie) {
        set beresp.http.X-Cacheable = "NO:Got Cookies";
    } elseif (beresp.http.Cache-Control ~ "private") {
        set beresp.http.X-Cacheable = "NO:Private";
    }
    if (beresp.http.X-Ttl) {
        set beresp.ttl = std.duration(beresp.http.X-Ttl, 1m);
    }
    if (beresp.status == 403) {
        return (pass(30s));
    }
}

sub vcl_deliver {
    if (req.http.X-Pass-Reason) {
        set resp.http.X-Cacheable = "NO:" + req.http.X-Pass-Reason;
    } elseif (obj.uncacheable) {
        if (!resp.http.X-Cacheable) {
            set resp.http.X-Cacheable = "NO:Uncacheable";
        }
    } elseif (!resp.http.X-Cacheable) {
        set resp.http.X-Cacheable = "YES";
    }
}

#> path /feed/* /search/* /tracked/* /timed/*
#> cookie logged_in=1
#> origin tracked Set-Cookie: tracker=1
#> origin timed X-Ttl: 300s
