package redact

import "testing"

func TestURLs(t *testing.T) {
	for text, want := range map[string]string{
		"/a?access_token=x&b=1&API-Key=y":   "/a?access_token=REDACTED&b=1&API-Key=REDACTED",
		"/a;jsessionid=x&code=y":            "/a;jsessionid=REDACTED&code=REDACTED",
		"/a?%74oken=x":                      "/a?%74oken=REDACTED",
		"/a?next=/b?token=x&c=1":            "/a?next=REDACTED&c=1",
		"/a?next=%2Fb%3Ftoken%3Dx":          "/a?next=REDACTED",
		"/a;v=1?token=x":                    "/a;v=REDACTED",
		"https://u:p@ss@shop/#id_token=x":   "https://shop/#id_token=REDACTED",
		"/a?author=x&zipcode=1&next=/?b=2":  "/a?author=x&zipcode=1&next=/?b=2",
		"/a?reset_key=x&otp=x&ticket=x":     "/a?reset_key=REDACTED&otp=REDACTED&ticket=REDACTED",
		"/a?SAMLResponse=x&_wpnonce=x":      "/a?SAMLResponse=REDACTED&_wpnonce=REDACTED",
		"/a?code_verifier=x&hmac=x":         "/a?code_verifier=REDACTED&hmac=REDACTED",
		"/a?monkey=1&keyword=2&ticket_id=3": "/a?monkey=1&keyword=2&ticket_id=3",
		"//admin@/a":                        "//admin@/a",
		"http://shop?to=a@b":                "http://shop?to=a@b",
	} {
		if got := URLs(text); got != want {
			t.Errorf("URLs(%q) = %q, want %q", text, got, want)
		}
	}
}
