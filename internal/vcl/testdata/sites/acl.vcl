# Who may see what, by address.
vcl 4.1;

backend default {
    .host = "127.0.0.1";
    .port = "8080";
}

acl office {
    "127.0.0.0"/27;
    ! "127.0.0.8"/29;   # the guests' network
    "127.0.0.10";       # but for the printer
    "192.168.0.0"/16;
    "::1";
}

acl blocked {
    "127.0.0.128"/25;
    ! "127.0.0.200";
}

sub vcl_recv {
    if (client.ip ~ blocked) {
        return (synth(403, "Blocked"));
    }
    if (req.url ~ "^/(admin|server-status)" && client.ip !~ office) {
        return (synth(403, "Staff only"));
    }
    if (req.url ~ "/\.(git|env|ht)") {
        return (synth(404));
    }
    if (req.http.User-Agent ~ "(?i)(greedybot|sitecopier)") {
        return (synth(403));
    }

    unset req.http.X-Staff;
    if (client.ip ~ office && req.url ~ "^/intranet/") {
        set req.http.X-Staff = "1";
        return (pass);
    }
    set req.http.X-Real-IP = client.ip;
}

sub vcl_deliver {
    if (client.ip !~ office) {
        unset resp.http.X-Powered-By;
    }
}

#> path /admin/* /server-status /.git/config /intranet/* /administrator
#> header User-Agent: GreedyBot/1.0
#> header X-Staff: 1
