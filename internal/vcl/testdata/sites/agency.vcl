# An agency's customers, each in a file of its own.
vcl 4.1;

import std;

include "./agency/backends.vcl";
include "./agency/common.vcl";
include "./agency/bakery.vcl";
include "./agency/museum.vcl";

sub vcl_deliver {
    set resp.http.X-Hosted-By = "agency";
}

#> host bakery.example www.bakery.example museum.example site.example
#> path /order/* /tickets/* /collection/* /style/*.css
#> purge PURGE URL
