# Redirects that carry their target in a request header.
vcl 4.1;

import std;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

sub vcl_recv {
    unset req.http.x-redir;

    if (req.http.host ~ "^secure\." && req.http.X-Forwarded-Proto !~ "(?i)https") {
        set req.http.x-redir = "https://" + req.http.host + req.url;
        return (synth(850, "Moved permanently"));
    }

    if (req.http.host ~ "^www\.") {
        set req.http.x-redir = "http://" + regsub(req.http.host, "^www\.", "") + req.url;
        return (synth(850, "Moved permanently"));
    }

    # Folders end in a slash.
    if (req.url ~ "^/docs/[^.?]*[^/.?]$") {
        set req.http.x-redir = req.url + "/";
    } elsif (req.url ~ "^/Team/") {
        set req.http.x-redir = std.tolower(req.url);
    }
    if (req.http.x-redir) {
        return (synth(850, "Moved permanently"));
    }

    if (req.url == "/") {
        if (req.http.Accept-Language ~ "^de") {
            set req.http.Location = "/de/";
        } else {
            set req.http.Location = "/en/";
        }
        return (synth(302));
    }
}

sub vcl_synth {
    if (resp.status == 850) {
        set resp.http.Location = req.http.x-redir;
        set resp.status = 301;
        return (deliver);
    }
    if (resp.status == 301 || resp.status == 302) {
        set resp.http.Location = req.http.Location;
        set resp.http.Cache-Control = "no-cache";
        return (deliver);
    }
}

#> host site.example site.example site.example www.site.example secure.site.example
#> path /docs/* /docs/*/ /docs/*.pdf /Team/* /
#> header X-Redir: /elsewhere
#> header X-Forwarded-Proto: https
