# Cookies handled by the cookie VMOD.
vcl 4.1;

import cookie;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

sub vcl_recv {
    unset req.http.X-Currency;

    if (req.http.Cookie) {
        cookie.parse(req.http.Cookie);

        if (req.url ~ "^/account/") {
            cookie.filter("_ga,_gid");
            cookie.delete("consent");
            set req.http.Cookie = cookie.get_string();
            return (pass);
        }

        if (cookie.isset("session")) {
            cookie.keep("session,currency");
            set req.http.Cookie = cookie.get_string();
            return (pass);
        }

        if (cookie.get("currency") ~ "^(EUR|USD)$") {
            set req.http.X-Currency = cookie.get("currency");
        }
        unset req.http.Cookie;
    }
}

sub vcl_hash {
    if (req.http.X-Currency) {
        hash_data(req.http.X-Currency);
    }
}

#> path /account/* /prices/*
#> cookie session=ann currency=EUR currency=USD currency=XXX consent=yes
#> header X-Currency: GBP
