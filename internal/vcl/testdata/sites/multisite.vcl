# One Varnish before three applications.
vcl 4.1;

import std;

backend www  { .host = "127.0.0.1"; .port = "8080"; }
backend blog { .host = "127.0.0.1"; .port = "8081"; }
backend shop { .host = "127.0.0.1"; .port = "8082"; .first_byte_timeout = 2m; }

sub vcl_recv {
    set req.http.host = std.tolower(regsub(req.http.host, ":\d+$", ""));

    if (req.http.host == "site.example" || req.http.host == "www.site.example") {
        set req.http.host = "www.site.example";
        set req.backend_hint = www;
        if (req.url ~ "^/blog/") {
            set req.backend_hint = blog;
            set req.url = regsub(req.url, "^/blog/", "/");
            set req.http.host = "blog.site.example";
        }
        unset req.http.Cookie;
    } elsif (req.http.host ~ "^blog\.") {
        set req.backend_hint = blog;
        if (req.http.Cookie !~ "author=") {
            unset req.http.Cookie;
        }
    } elsif (req.http.host ~ "(^|\.)shop\.example$") {
        set req.backend_hint = shop;
        if (req.url !~ "^/(catalog|assets)/") {
            return (pass);
        }
    } else {
        return (synth(404, "Unknown site"));
    }
}

sub vcl_backend_response {
    if (bereq.http.host ~ "^blog\.") {
        set beresp.ttl = 10m;
    } elsif (bereq.http.host ~ "shop\.example$") {
        if (bereq.url ~ "^/assets/") {
            set beresp.ttl = 1w;
        }
    }
}

sub vcl_deliver {
    if (req.http.host ~ "shop\.example$") {
        set resp.http.Strict-Transport-Security = "max-age=31536000; includeSubDomains";
    }
    set resp.http.X-Site = req.http.host;
}

#> host site.example www.site.example blog.site.example shop.example eu.shop.example WWW.Site.Example other.example
#> path /blog/* /catalog/* /assets/*.css /basket/*
#> cookie author=ann
