# WordPress with WooCommerce. Known trackers are removed, and whatever cookie is left passes.
vcl 4.1;

import std;

backend shop {
  .host = "127.0.0.1";
  .port = "8080";
}

acl purgers { "127.0.0.0"/30; }

sub vcl_recv {
  if (req.restarts == 0) {
    if (req.http.X-Forwarded-For) {
      set req.http.X-Forwarded-For = req.http.X-Forwarded-For + ", " + client.ip;
    } else {
      set req.http.X-Forwarded-For = client.ip;
    }
  }

  if (req.method == "PURGE") {
    if (client.ip ~ purgers) {
      return (purge);
    } else {
      return (synth(403));
    }
  }

  # An empty query is no query.
  if (req.url ~ "\?$") {
    set req.url = regsub(req.url, "\?$", "");
  }

  if (req.url ~ "(\?|&)(utm_source|utm_medium|utm_campaign|gclid|fbclid)=") {
    set req.url = regsuball(req.url, "&(utm_source|utm_medium|utm_campaign|gclid|fbclid)=([A-z0-9_\-\.%25]+)", "");
    set req.url = regsuball(req.url, "\?(utm_source|utm_medium|utm_campaign|gclid|fbclid)=([A-z0-9_\-\.%25]+)", "?");
    set req.url = regsub(req.url, "\?&", "?");
    set req.url = regsub(req.url, "\?$", "");
  }

  if (req.url ~ "^/(cart|my-account|checkout|wc-api|addons|logout|lost-password)") {
    return (pass);
  }
  if (req.url ~ "[?&](add-to-cart|wc-ajax|remove_item)=") {
    return (pass);
  }
  if (req.url ~ "^/wp-(admin|login|json)") {
    return (pass);
  }

  set req.http.Cookie = regsuball(req.http.Cookie, "has_js=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "__utm.=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "_ga=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "_gid=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "wp-settings-\d+=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "wp-settings-time-\d+=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "wordpress_test_cookie=[^;]+(; )?", "");
  set req.http.Cookie = regsuball(req.http.Cookie, "^;\s*", "");
  if (req.http.Cookie ~ "^\s*$") {
    unset req.http.Cookie;
  }

  if (req.http.Cookie ~ "woocommerce_(items_in_cart|cart_hash)|wp_woocommerce_session_") {
    return (pass);
  }

  if (req.url ~ "^[^?]*\.(css|js|jpg|png|webp|woff2|pdf)(\?.*)?$") {
    unset req.http.Cookie;
    return (hash);
  }
}

sub vcl_backend_response {
  if (bereq.url !~ "^/(wp-(admin|login|json)|cart|my-account|checkout|wc-api)" && bereq.method == "GET" && !bereq.http.Cookie) {
    unset beresp.http.Set-Cookie;
  }

  if (beresp.status == 301 || beresp.status == 302) {
    set beresp.http.Location = regsub(beresp.http.Location, ":[0-9]+", "");
  }

  if (beresp.status == 500 || beresp.status == 502 || beresp.status == 503 || beresp.status == 504) {
    set beresp.uncacheable = true;
    return (deliver);
  }
  if (beresp.status == 404) {
    set beresp.ttl = 5m;
  }
  set beresp.grace = 6h;
}

sub vcl_deliver {
  set resp.http.X-Frame-Options = "SAMEORIGIN";
  set resp.http.Referrer-Policy = "strict-origin-when-cross-origin";
  unset resp.http.Server;
}

#> path /product/*/ /cart/* /my-account/* /wp-json/* /wp-content/themes/*.css /files/*.pdf
#> query add-to-cart=12 wc-ajax=get_refreshed_fragments fbclid=zz orderby=price
#> cookie woocommerce_items_in_cart=1 wp_woocommerce_session_1=s wp-settings-1=x wp-settings-time-1=17 __utma=1 has_js=1
#> purge PURGE URL
