# Retries, and pages of our own when all else fails. Nothing listens on port 8089.
vcl 4.1;

backend default { .host = "127.0.0.1"; .port = "8080"; }
backend legacy  { .host = "127.0.0.1"; .port = "8089"; .connect_timeout = 1s; }

sub vcl_recv {
    if (req.url ~ "^/legacy/") {
        set req.backend_hint = legacy;
    }
    if (req.url ~ "^/booking/") {
        return (synth(503, "Maintenance"));
    }
}

sub vcl_backend_response {
    if (beresp.status == 503 && bereq.method == "GET" && bereq.retries < 2) {
        return (retry);
    }
    if (beresp.status >= 500) {
        set beresp.http.Cache-Control = "no-store";
        set beresp.uncacheable = true;
        set beresp.ttl = 0s;
        return (deliver);
    }
}

sub vcl_backend_error {
    set beresp.http.Content-Type = "text/html; charset=utf-8";
    synthetic({"<!DOCTYPE html>
<html>
  <head><title>We will be right back</title>
  <style>body { font-family: sans-serif; margin: 10% }</style></head>
  <body><h1>We will be right back</h1><p>Please try again in a minute.</p></body>
</html>
"});
    return (deliver);
}

sub vcl_synth {
    if (resp.status == 503) {
        set resp.http.Content-Type = "text/html; charset=utf-8";
        set resp.http.Retry-After = "3600";
        synthetic({"<html><body><h1>"} + resp.status + " " + resp.reason + {"</h1><p>Booking opens again at six.</p></body></html>"});
        return (deliver);
    }
}

#> path /legacy/* /booking/* /a/flaky /a/flaky-public /a/s503 /a/broken
