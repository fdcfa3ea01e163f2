# A wiki. MediaWiki purges a page when somebody edits it.
vcl 4.0;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

acl purge {
    "127.0.0.1";
}

sub vcl_recv {
    set req.backend_hint = default;
    set req.http.X-Forwarded-For = client.ip;

    if (req.method == "PURGE") {
        if (!client.ip ~ purge) {
            return (synth(405, "Not allowed."));
        } else {
            return (purge);
        }
    }

    if (req.method != "GET" && req.method != "HEAD" &&
        req.method != "PUT" && req.method != "POST" &&
        req.method != "TRACE" && req.method != "OPTIONS" &&
        req.method != "DELETE") {
        return (pipe);
    }

    if (req.method != "GET" && req.method != "HEAD") {
        return (pass);
    }

    # Editors see their own pages.
    if (req.http.Authorization || req.http.Cookie ~ "([sS]ession|Token)=") {
        return (pass);
    }

    # MediaWiki varies on Cookie, so the rest must go.
    unset req.http.Cookie;

    if (req.url ~ "^/w/index\.php" && req.url ~ "action=(edit|history)") {
        return (pass);
    }

    if (req.http.Accept-Encoding) {
        if (req.http.User-Agent ~ "MSIE 6") {
            unset req.http.Accept-Encoding;
        } elsif (req.http.Accept-Encoding ~ "gzip") {
            set req.http.Accept-Encoding = "gzip";
        } elsif (req.http.Accept-Encoding ~ "deflate") {
            set req.http.Accept-Encoding = "deflate";
        } else {
            unset req.http.Accept-Encoding;
        }
    }

    return (hash);
}

sub vcl_pipe {
    set req.http.connection = "close";
}

sub vcl_backend_response {
    set beresp.grace = 120s;

    if (beresp.ttl < 48h && beresp.status == 200 && bereq.url ~ "^/images/") {
        set beresp.ttl = 48h;
    }

    if (!beresp.ttl > 0s) {
        set beresp.uncacheable = true;
        return (deliver);
    }
    if (beresp.http.Set-Cookie) {
        set beresp.uncacheable = true;
        return (deliver);
    }
    if (beresp.http.Cache-Control ~ "(private|no-cache|no-store)") {
        set beresp.uncacheable = true;
        return (deliver);
    }
    if (beresp.http.Authorization && !beresp.http.Cache-Control ~ "public") {
        set beresp.uncacheable = true;
        return (deliver);
    }
    return (deliver);
}

sub vcl_deliver {
    # Browsers must ask again, or they would miss an edit.
    if (req.url ~ "^/wiki/") {
        set resp.http.Cache-Control = "private, s-maxage=0, max-age=0, must-revalidate";
    }
}

#> path /wiki/* /wiki/Caf%C3%A9_* /wiki/Talk:* /w/index.php /w/load.php /images/a/*.png
#> query action=edit action=raw title=Main_Page
#> cookie wiki_session=s wikiToken=t wikiUserName=Ann
#> purge PURGE URL
