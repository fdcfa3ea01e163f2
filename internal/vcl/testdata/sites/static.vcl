# A small CDN for images and downloads, before an object store.
vcl 4.1;

backend bucket {
    .host = "127.0.0.1";
    .port = "8080";
}

sub vcl_recv {
    if (req.method != "GET" && req.method != "HEAD") {
        return (synth(405, "Read only"));
    }

    # No hotlinking.
    if (req.url ~ "\.(jpg|png)" && req.http.Referer && req.http.Referer !~ "^https?://([a-z]+\.)?site\.example/") {
        return (synth(403, "Hotlinking is not allowed"));
    }

    unset req.http.Cookie;
    unset req.http.Authorization;

    set req.url = regsub(req.url, "\?.*", "");
    set req.url = regsub(req.url, "^/v[0-9]+/", "/");
    if (req.url ~ "/$") {
        set req.url = req.url + "index.html";
    }
    return (hash);
}

sub vcl_backend_fetch {
    set bereq.http.Host = "assets.store.example";
    set bereq.url = "/site" + bereq.url;
    unset bereq.http.User-Agent;
}

sub vcl_backend_response {
    unset beresp.http.Set-Cookie;
    unset beresp.http.x-amz-request-id;

    if (beresp.status == 200) {
        if (bereq.url ~ "\.html$") {
            set beresp.ttl = 5m;
            set beresp.http.Cache-Control = "public, max-age=300";
        } else {
            set beresp.ttl = 30d;
            set beresp.http.Cache-Control = "public, max-age=31536000, immutable";
        }
    } else {
        set beresp.ttl = 0s;
        set beresp.uncacheable = true;
    }
    if (bereq.url ~ "\.(zip|mp4)$") {
        set beresp.do_stream = true;
    }
    return (deliver);
}

sub vcl_deliver {
    if (req.url ~ "\.woff2$") {
        set resp.http.Access-Control-Allow-Origin = "*";
    }
    if (req.url ~ "\.zip$") {
        set resp.http.Content-Disposition = "attachment";
    }
    set resp.http.X-Content-Type-Options = "nosniff";
    set resp.http.Server = "cdn";
}

#> path /img/*.jpg /v12/img/*.jpg /fonts/*.woff2 /dl/*.zip /docs/*/
#> header Referer: https://www.site.example/a
#> header Referer: https://other.example/
#> origin / X-Amz-Request-Id: 77
