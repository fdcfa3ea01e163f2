# Subroutines that return for their caller, and a vcl_recv in two parts.
vcl 4.1;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

sub assets {
    if (req.url ~ "^/assets/") {
        unset req.http.Cookie;
        unset req.http.Authorization;
        if (req.method == "GET" || req.method == "HEAD") {
            return (hash);
        }
        return (synth(405));
    }
}

sub members {
    if (req.url ~ "^/members/") {
        call require_session;
        set req.http.X-Area = "members";
        return (pass);
    }
}

sub require_session {
    if (req.http.Cookie !~ "(^|;\s*)session=") {
        return (synth(403, "Members only"));
    }
}

sub tag_request {
    if (req.url ~ "^/plain/") {
        return;
    }
    set req.http.X-Area = "site";
}

sub vcl_recv {
    unset req.http.X-Area;
    call assets;
    call members;
    call tag_request;
}

sub vcl_recv {
    if (req.url ~ "[?&]nocache") {
        return (pass);
    }
    set req.http.X-Checked = "1";
}

sub keep_assets {
    if (bereq.url ~ "^/assets/" && beresp.status == 200) {
        unset beresp.http.Set-Cookie;
        set beresp.ttl = 1d;
        return (deliver);
    }
}

sub vcl_backend_response {
    call keep_assets;
    set beresp.http.X-Kind = "page";
}

sub vcl_deliver {
    if (resp.status >= 400) {
        return (deliver);
    }
    set resp.http.X-Fine = "1";
}

#> path /assets/*.css /members/* /plain/*
#> query nocache nocache=1
