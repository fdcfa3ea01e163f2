# Pools of servers. Nothing listens on port 8089.
vcl 4.1;

import directors;

probe alive {
    .url = "/healthz";
    .interval = 5s;
    .timeout = 4s;
    .window = 5;
    .threshold = 3;
    .initial = 3;
}

backend web1 { .host = "127.0.0.1"; .port = "8080"; .probe = alive; }
backend web2 { .host = "127.0.0.1"; .port = "8081"; .probe = alive; }
backend img1 { .host = "127.0.0.1"; .port = "8082"; }
backend img2 { .host = "127.0.0.1"; .port = "8083"; }

backend search_main {
    .host = "127.0.0.1";
    .port = "8089";
    .probe = {
        .request =
            "GET /healthz HTTP/1.1"
            "Host: localhost"
            "Connection: close";
        .interval = 5s;
    }
}
backend search_spare { .host = "127.0.0.1"; .port = "8084"; .probe = alive; }

sub vcl_init {
    new web = directors.round_robin();
    web.add_backend(web1);
    web.add_backend(web2);

    new images = directors.random();
    images.add_backend(img1, 1.0);
    images.add_backend(img2, 1.0);

    new search = directors.fallback();
    search.add_backend(search_main);
    search.add_backend(search_spare);
}

sub vcl_recv {
    if (req.url ~ "^/images/") {
        set req.backend_hint = images.backend();
        unset req.http.Cookie;
    } elsif (req.url ~ "^/search") {
        set req.backend_hint = search.backend();
        return (pass);
    } else {
        set req.backend_hint = web.backend();
    }
}

#> path /images/*.png /search/*
#> pool 8080 8081
#> pool 8082 8083
