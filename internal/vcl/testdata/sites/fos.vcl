# An application that invalidates through FOSHttpCache: purge, refresh, ban and tags.
vcl 4.0;

import std;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

acl invalidators {
    "localhost";
    "127.0.0.8"/29;
}

sub invalidation_recv {
    if (req.method == "PURGE") {
        if (!client.ip ~ invalidators) {
            return (synth(405, "Not allowed"));
        }
        return (purge);
    }

    if (req.http.Cache-Control ~ "no-cache" && client.ip ~ invalidators) {
        set req.hash_always_miss = true;
    }

    if (req.method == "BAN") {
        if (!client.ip ~ invalidators) {
            return (synth(405, "Not allowed"));
        }
        if (req.http.X-Cache-Tags) {
            ban("obj.http.X-Host ~ " + req.http.X-Host
                + " && obj.http.X-Url ~ " + req.http.X-Url
                + " && obj.http.content-type ~ " + req.http.X-Content-Type
                + " && obj.http.X-Cache-Tags ~ " + req.http.X-Cache-Tags
            );
        } else {
            ban("obj.http.X-Host ~ " + req.http.X-Host
                + " && obj.http.X-Url ~ " + req.http.X-Url
                + " && obj.http.content-type ~ " + req.http.X-Content-Type
            );
        }
        return (synth(200, "Banned"));
    }
}

sub lurker_backend_response {
    set beresp.http.X-Url = bereq.url;
    set beresp.http.X-Host = bereq.http.host;
}

sub lurker_deliver {
    if (!resp.http.X-Cache-Debug) {
        unset resp.http.X-Url;
        unset resp.http.X-Host;
        unset resp.http.X-Cache-Tags;
    }
}

sub vcl_recv {
    call invalidation_recv;
}

sub vcl_backend_response {
    call lurker_backend_response;

    # The application gives the proxy a TTL of its own.
    if (beresp.http.X-Reverse-Proxy-TTL) {
        set beresp.ttl = std.duration(beresp.http.X-Reverse-Proxy-TTL + "s", 0s);
        unset beresp.http.X-Reverse-Proxy-TTL;
    }
}

sub vcl_deliver {
    call lurker_deliver;
}

#> path /articles/* /articles/*.json /timed/*
#> header Cache-Control: no-cache
#> origin / X-Cache-Tags: article-1,list
#> origin timed X-Reverse-Proxy-TTL: 900
#> purge PURGE URL
#> purge BAN / X-Host: .* | X-Url: ^/articles | X-Content-Type: .*
#> purge BAN / X-Host: .* | X-Url: .* | X-Content-Type: json
#> purge BAN / X-Host: .* | X-Url: .* | X-Content-Type: .* | X-Cache-Tags: (^|,)(article\-1)(,|$)
