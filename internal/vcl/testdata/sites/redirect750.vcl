# Redirects through made-up statuses.
vcl 4.0;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

sub vcl_recv {
    if (req.http.host ~ "^(?i)old\.example") {
        return (synth(750, ""));
    }
    if (req.http.host == "www.site.example") {
        return (synth(751, "https://site.example" + req.url));
    }
    if (req.url ~ "^/news/([0-9]{4})/") {
        return (synth(751, regsub(req.url, "^/news/([0-9]{4})/(.*)$", "/archive/\1/\2")));
    }
    if (req.url == "/offer") {
        return (synth(752, "/shop/summer?from=offer"));
    }
    if (req.url ~ "^/forum") {
        return (synth(410, "Gone"));
    }
    if (req.url == "/robots.txt") {
        return (synth(760));
    }
}

sub vcl_synth {
    if (resp.status == 750) {
        set resp.status = 301;
        set resp.http.Location = "https://site.example" + req.url;
        return (deliver);
    }
    if (resp.status == 751) {
        set resp.http.Location = resp.reason;
        set resp.status = 301;
        set resp.reason = "Moved Permanently";
        return (deliver);
    } elsif (resp.status == 752) {
        set resp.http.Location = resp.reason;
        set resp.status = 302;
        return (deliver);
    }
    if (resp.status == 760) {
        set resp.status = 200;
        set resp.http.Content-Type = "text/plain";
        synthetic({"User-agent: *
Disallow: /search
"});
        return (deliver);
    }
}

#> host site.example site.example site.example www.site.example old.example
#> path /news/2019/* /news/19/* /offer /forum/* /robots.txt
