# A copy for each kind of device, and for each language.
vcl 4.0;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

sub detect_device {
    unset req.http.X-UA-Device;
    set req.http.X-UA-Device = "pc";

    if (req.http.Cookie ~ "(^|; )view=(pc|mobile)") {
        set req.http.X-UA-Device = regsub(req.http.Cookie, "^(.*; )?view=(pc|mobile).*$", "\2");
    } else {
        if (req.http.User-Agent ~ "(?i)(bot|spider|crawl)") { set req.http.X-UA-Device = "bot"; }
        elsif (req.http.User-Agent ~ "(?i)ipad")            { set req.http.X-UA-Device = "tablet"; }
        elsif (req.http.User-Agent ~ "(?i)ip(hone|od)")     { set req.http.X-UA-Device = "mobile"; }
        elsif (req.http.User-Agent ~ "(?i)android.*mobile") { set req.http.X-UA-Device = "mobile"; }
        elsif (req.http.User-Agent ~ "(?i)android")         { set req.http.X-UA-Device = "tablet"; }
    }
}

sub vcl_recv {
    call detect_device;

    if (req.http.Accept-Language ~ "^(de|fr)") {
        set req.http.X-Language = regsub(req.http.Accept-Language, "^(..).*", "\1");
    } else {
        set req.http.X-Language = "en";
    }
    unset req.http.Accept-Language;
    unset req.http.Cookie;
}

sub vcl_hash {
    hash_data(req.url);
    hash_data(req.http.host);
    hash_data(req.http.X-UA-Device);
    hash_data(req.http.X-Language);
    return (lookup);
}

sub vcl_deliver {
    set resp.http.X-UA-Device = req.http.X-UA-Device;
    if (resp.http.Vary) {
        set resp.http.Vary = resp.http.Vary + ", User-Agent";
    } else {
        set resp.http.Vary = "User-Agent";
    }
}

#> cookie view=pc view=mobile view=tv
#> header User-Agent: Mozilla/5.0 (iPad; CPU OS 17_0)
#> header User-Agent: Mozilla/5.0 (Linux; Android 14) Mobile Safari
#> header User-Agent: Mozilla/5.0 (Linux; Android 14) Safari
#> header User-Agent: ExampleBot/2.1
#> header X-UA-Device: watch
