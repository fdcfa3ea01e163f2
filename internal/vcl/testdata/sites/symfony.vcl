# A Symfony application that renders its pages with ESI.
vcl 4.1;

backend app {
    .host = "127.0.0.1";
    .port = "8080";
}

sub vcl_recv {
    unset req.http.Forwarded;

    if (req.http.X-Forwarded-Proto == "https") {
        set req.http.X-Forwarded-Port = "443";
    } else {
        set req.http.X-Forwarded-Port = "80";
    }

    // Tell Symfony that it may write ESI tags.
    set req.http.Surrogate-Capability = "abc=ESI/1.0";

    // Fragments are for ESI alone.
    if (req.esi_level == 0 && req.url ~ "^/_fragment") {
        return (synth(403));
    }

    if (req.url ~ "^/_(profiler|wdt)") {
        return (pass);
    }

    // Only the session cookie matters.
    if (req.http.Cookie) {
        set req.http.Cookie = ";" + req.http.Cookie;
        set req.http.Cookie = regsuball(req.http.Cookie, "; +", ";");
        set req.http.Cookie = regsuball(req.http.Cookie, ";(PHPSESSID|REMEMBERME)=", "; \1=");
        set req.http.Cookie = regsuball(req.http.Cookie, ";[^ ][^;]*", "");
        set req.http.Cookie = regsuball(req.http.Cookie, "^[; ]+|[; ]+$", "");

        if (req.http.Cookie == "") {
            unset req.http.Cookie;
        }
    }
}

sub vcl_backend_response {
    if (beresp.http.Surrogate-Control ~ "ESI/1.0") {
        unset beresp.http.Surrogate-Control;
        set beresp.do_esi = true;
    }
}

sub vcl_deliver {
    unset resp.http.X-Debug-Token;
    unset resp.http.X-Debug-Token-Link;
}

#> path /blog/* /_fragment/* /_profiler/* /build/*.js
#> cookie PHPSESSID=s1 PHPSESSID=s2 REMEMBERME=r
#> origin / X-Debug-Token: 4f2a
#> header X-Forwarded-Proto: https
