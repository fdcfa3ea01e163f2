# A staging site behind a password: preview, and letmein.
vcl 4.0;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

acl trusted {
    "127.0.0.2";
}

sub vcl_recv {
    if (req.url ~ "^/\.well-known/") {
        return (pass);
    }
    if (!client.ip ~ trusted && req.url !~ "^/open/") {
        if (!req.http.Authorization ~ "^Basic cHJldmlldzpsZXRtZWlu$") {
            return (synth(401, "Restricted"));
        }
    }
    # The application has no use for the password, and it would stop the caching.
    unset req.http.Authorization;
}

sub vcl_synth {
    if (resp.status == 401) {
        set resp.http.WWW-Authenticate = {"Basic realm="Staging""};
        set resp.http.Content-Type = "text/html; charset=utf-8";
        set resp.body = "<h1>Please sign in</h1>";
        return (deliver);
    }
}

sub vcl_deliver {
    set resp.http.X-Robots-Tag = "noindex, nofollow";
}

#> path /open/* /.well-known/*.txt
#> header Authorization: Basic cHJldmlldzpsZXRtZWlu
#> header Authorization: Basic cHJldmlldzpsZXRtZWlu
#> header Authorization: Basic cHJldmlldzp3cm9uZw==
