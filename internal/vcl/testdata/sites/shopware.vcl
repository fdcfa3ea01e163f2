# Shopware 6 storefront, purged by xkey.
vcl 4.1;

import std;
import xkey;
import cookie;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

acl purgers {
    "127.0.0.1";
    "127.0.0.16"/28;
}

sub vcl_recv {
    if (req.method == "PURGE") {
        if (client.ip !~ purgers) {
            return (synth(403, "Forbidden"));
        }
        if (req.http.xkey) {
            set req.http.n-gone = xkey.purge(req.http.xkey);
            return (synth(200, "Invalidated " + req.http.n-gone + " objects"));
        } else {
            return (purge);
        }
    }

    if (req.method == "BAN") {
        if (!client.ip ~ purgers) {
            return (synth(403, "Forbidden"));
        }
        ban("req.url ~ " + req.url);
        return (synth(200, "Banned"));
    }

    # httpoxy
    unset req.http.Proxy;

    if (req.http.Authorization) {
        return (pass);
    }
    if (req.method != "GET" && req.method != "HEAD") {
        return (pass);
    }
    if (req.url ~ "^/(checkout|account|admin|api)(/.*)?$") {
        return (pass);
    }

    cookie.parse(req.http.cookie);
    set req.http.cache-hash = cookie.get("sw-cache-hash");
    set req.http.currency = cookie.get("sw-currency");
    set req.http.states = cookie.get("sw-states");

    # An empty basket needs no application.
    if (req.url == "/widgets/checkout/info" && req.http.states !~ "cart-filled") {
        return (synth(204, ""));
    }

    if (req.url ~ "(\?|&)(pk_campaign|pk_kwd|gclid|utm_[a-z]+)=") {
        set req.url = regsuball(req.url, "(pk_campaign|pk_kwd|gclid|utm_[a-z]+)=[A-Za-z0-9\-\_\.\~%]+&?", "");
    }
    set req.url = regsub(req.url, "(\?|\?&|&)$", "");
    set req.url = std.querysort(req.url);

    set req.http.Surrogate-Capability = "shopware=ESI/1.0";

    if (req.http.x-forwarded-for) {
        set req.http.X-Forwarded-For = req.http.X-Forwarded-For + ", " + client.ip;
    } else {
        set req.http.X-Forwarded-For = client.ip;
    }

    return (hash);
}

sub vcl_hash {
    if (req.http.cache-hash != "") {
        hash_data("+context=" + req.http.cache-hash);
    } elseif (req.http.currency != "") {
        hash_data("+currency=" + req.http.currency);
    }
}

sub vcl_backend_fetch {
    unset bereq.http.cache-hash;
    unset bereq.http.currency;
    unset bereq.http.states;
}

sub vcl_backend_response {
    set beresp.grace = 24h;

    unset beresp.http.X-Powered-By;
    unset beresp.http.Server;

    if (beresp.http.Surrogate-Control ~ "ESI/1.0") {
        unset beresp.http.Surrogate-Control;
        set beresp.do_esi = true;
    }
    if (bereq.url ~ "\.js$" || beresp.http.content-type ~ "text") {
        set beresp.do_gzip = true;
    }
    if (beresp.ttl > 0s && (bereq.method == "GET" || bereq.method == "HEAD")) {
        unset beresp.http.Set-Cookie;
    }
}

sub vcl_deliver {
    if (resp.http.Cache-Control !~ "private" && req.url !~ "^/(theme|media|thumbnail|bundles)/") {
        set resp.http.Pragma = "no-cache";
        set resp.http.Expires = "-1";
        set resp.http.Cache-Control = "no-store, no-cache, must-revalidate, max-age=0";
    }
    unset resp.http.sw-invalidation-states;
    unset resp.http.xkey;
    unset resp.http.X-Varnish;
    unset resp.http.Via;
}

#> path /Clothing/* /checkout/* /account /widgets/checkout/info /theme/*.css /media/*.png
#> query pk_campaign=a order=name limit=24
#> cookie sw-cache-hash=h1 sw-cache-hash=h2 sw-currency=eur sw-states=cart-filled sw-states=logged-in
#> header Proxy: localhost
#> origin / xkey: product-1 navigation
#> origin Clothing sw-invalidation-states: none
#> purge PURGE / xkey: product-1
#> purge PURGE / xkey: product-2 product-3
#> purge PURGE URL
#> purge BAN /
