# Drupal, with the purge and varnish_purge modules.
defaults:
  drop_query: [utm_*, gclid, gclsrc, gbraid, wbraid, gad_source, gad_campaignid, dclid, srsltid, _gl, _ga,
    fbclid, msclkid, ttclid, twclid, igshid, yclid, mc_cid, mc_eid, _kx, _hsenc, _hsmi, mtm_*, pk_*]
  pass_cookies: [SESS*, SSESS*, NO_CACHE]
  pass_headers: Authorization
  # Drupal sends Vary: Cookie, so any other cookie would give a visitor a copy of their own.
  ignore_cookies: "*"
  # Drupal's own page cache repeats the Date on which it made a page, which may be weeks ago.
  ignore_date: true
  grace: 1h
  remove_response_headers: [X-Drupal-Cache-Tags, X-Drupal-Cache-Contexts]
routes:
  - name: administration
    path: [/admin, /admin/*, /user, /user/*, /batch, /cron/*, /system/files/*, /update.php*, /core/*.php*]
    pass: true
