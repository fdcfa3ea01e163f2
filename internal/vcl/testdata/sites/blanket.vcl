# A brochure site whose application knows nothing of caching, so the proxy decides.
vcl 4.0;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

sub vcl_recv {
    if (req.method == "POST" || req.url ~ "^/(admin|login)") {
        return (pass);
    }
    unset req.http.Cookie;
}

sub vcl_backend_response {
    if (bereq.url !~ "^/(admin|login)") {
        unset beresp.http.Set-Cookie;
        unset beresp.http.Cache-Control;
        unset beresp.http.Vary;
        set beresp.ttl = 1h;
    }

    if (beresp.uncacheable) {
        set beresp.http.X-Cacheable = "NO:Passed";
    } elsif (beresp.http.Content-Type ~ "^image/") {
        set beresp.http.X-Cacheable = "YES:Image";
        set beresp.http.Cache-Control = "max-age=86400";
        set beresp.ttl = 1d;
    } else {
        set beresp.http.X-Cacheable = "YES";
    }
}

#> path /admin/* /login
