# Years of additions: each branch changes what the next condition reads.
vcl 4.0;

backend default { .host = "127.0.0.1"; .port = "8080"; }
backend archive { .host = "127.0.0.1"; .port = "8081"; }

sub vcl_recv {
    if (req.url ~ "^/old/") {
        set req.url = regsub(req.url, "^/old/", "/new/");
        set req.http.X-Moved = "yes";
        if (req.url ~ "^/new/archive/") {
            set req.url = regsub(req.url, "^/new/archive/", "/");
            set req.backend_hint = archive;
            set req.http.Host = "archive.site.example";
        } else {
            set req.http.X-Section = "new";
        }
    } elsif (req.url ~ "^/new/") {
        set req.http.X-Moved = "no";
    } else {
        unset req.http.X-Moved;
    }

    if (req.http.X-Mode == "a") {
        set req.http.X-Mode = "b";
        set req.http.X-Was = "a";
    } elsif (req.http.X-Mode == "b") {
        set req.http.X-Mode = "c";
        set req.http.X-Was = "b";
    } elsif (!req.http.X-Mode) {
        set req.http.X-Mode = "a";
    }

    if (req.http.Cookie) {
        if (req.http.Cookie !~ "session=") {
            unset req.http.Cookie;
            set req.http.X-Visitor = "returning";
        }
        if (req.http.Cookie) {
            set req.http.X-Visitor = "member";
        }
    } else {
        set req.http.X-Visitor = "new";
    }
}

sub vcl_hash {
    hash_data(req.http.X-Mode);
    hash_data(req.http.X-Visitor);
    hash_data(req.http.X-Moved);
}

sub vcl_backend_response {
    if (!beresp.http.Cache-Control) {
        set beresp.http.Cache-Control = "max-age=240";
        set beresp.http.X-Defaulted = "yes";
        if (beresp.status == 200) {
            set beresp.ttl = 4m;
        }
    } else {
        set beresp.http.X-Defaulted = "no";
    }
    if (beresp.ttl < 200s) {
        set beresp.ttl = 200s;
        set beresp.http.X-Raised = "yes";
    }
}

sub vcl_deliver {
    if (resp.http.X-Powered-By) {
        unset resp.http.X-Powered-By;
        set resp.http.X-Hidden = "1";
    } else {
        set resp.http.X-Hidden = "0";
    }
    set resp.http.X-Mode = req.http.X-Mode;
}

#> path /old/* /old/archive/* /new/* /new/archive/*
#> header X-Mode: a
#> header X-Mode: b
#> header X-Mode: z
