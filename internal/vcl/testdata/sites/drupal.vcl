# Drupal 10 with the purge module.
vcl 4.0;

import std;

backend default {
  .host = "127.0.0.1";
  .port = "8080";
  .first_byte_timeout = 300s;
}

acl purge {
  "127.0.0.1";
  "127.0.0.2";
}

acl internal {
  "127.0.0.0"/28;
}

sub vcl_recv {
  if (req.method == "PURGE") {
    if (!client.ip ~ purge) {
      return (synth(405, "Not allowed."));
    }
    return (purge);
  }

  if (req.method == "BAN") {
    if (!client.ip ~ purge) {
      return (synth(403, "Not allowed."));
    }
    if (req.http.Cache-Tags) {
      ban("obj.http.Cache-Tags ~ " + req.http.Cache-Tags);
    }
    else {
      return (synth(403, "Cache-Tags header missing."));
    }
    return (synth(200, "Ban added."));
  }

  if (req.method == "URIBAN") {
    if (!client.ip ~ purge) {
      return (synth(403, "Not allowed."));
    }
    ban("req.http.host == " + req.http.host + " && req.url == " + req.url);
    return (synth(200, "Ban added."));
  }

  if (req.url ~ "^/(cron|install|update)\.php$" && !client.ip ~ internal) {
    return (synth(404, "Page not found."));
  }

  if (req.method != "GET" && req.method != "HEAD") {
    return (pass);
  }

  if (req.url ~ "^/status\.php$" ||
      req.url ~ "^/update\.php$" ||
      req.url ~ "^/admin$" ||
      req.url ~ "^/admin/.*$" ||
      req.url ~ "^/flag/.*$" ||
      req.url ~ "^.*/ajax/.*$") {
    return (pass);
  }

  if (req.url ~ "(?i)\.(pdf|txt|doc|csv|png|gif|jpeg|jpg|ico|css|js)(\?.*)?$") {
    unset req.http.Cookie;
  }

  # Keep the session and NO_CACHE, and nothing else.
  if (req.http.Cookie) {
    set req.http.Cookie = ";" + req.http.Cookie;
    set req.http.Cookie = regsuball(req.http.Cookie, "; +", ";");
    set req.http.Cookie = regsuball(req.http.Cookie, ";(S?SESS[a-z0-9]+|NO_CACHE)=", "; \1=");
    set req.http.Cookie = regsuball(req.http.Cookie, ";[^ ][^;]*", "");
    set req.http.Cookie = regsuball(req.http.Cookie, "^[; ]+|[; ]+$", "");

    if (req.http.Cookie == "") {
      unset req.http.Cookie;
    }
    else {
      return (pass);
    }
  }
}

sub vcl_backend_response {
  set beresp.http.X-Url = bereq.url;
  set beresp.http.X-Host = bereq.http.host;

  # Spare Drupal for a while, even when it fails.
  if (beresp.status == 404 || beresp.status == 301 || beresp.status == 500) {
    set beresp.ttl = 10m;
  }

  if (bereq.url ~ "(?i)\.(pdf|txt|doc|csv|png|gif|jpeg|jpg|ico|css|js)(\?.*)?$") {
    unset beresp.http.set-cookie;
  }

  if (beresp.http.Surrogate-Control ~ "BigPipe/1.0") {
    set beresp.do_stream = true;
    set beresp.ttl = 0s;
  }

  set beresp.grace = 6h;
}

sub vcl_deliver {
  unset resp.http.X-Url;
  unset resp.http.X-Host;
  unset resp.http.Cache-Tags;
  unset resp.http.X-Drupal-Cache-Contexts;
  unset resp.http.X-Generator;

  if (obj.hits > 0) {
    set resp.http.X-Varnish-Cache = "HIT";
  }
  else {
    set resp.http.X-Varnish-Cache = "MISS";
  }
}

#> path /node/* /admin/* /admin /views/ajax/* /cron.php /update.php /sites/default/files/*.PNG /core/*.js
#> query itok=x1 destination=/node
#> cookie SESSab12=s1 SSESScd34=s2 NO_CACHE=1 Drupal.toolbar.collapsed=0
#> origin / Cache-Tags: node:1 config:system.site
#> origin / X-Generator: Drupal 10
#> purge BAN / Cache-Tags: node:1
#> purge BAN / Cache-Tags: node:7|user:3
#> purge PURGE URL
#> purge URIBAN URL
