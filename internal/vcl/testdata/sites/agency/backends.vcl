backend parked { .host = "127.0.0.1"; .port = "8080"; }
backend bakery { .host = "127.0.0.1"; .port = "8081"; }
backend museum { .host = "127.0.0.1"; .port = "8082"; }

acl deployers {
    "127.0.0.1";
}
