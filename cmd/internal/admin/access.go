package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// The dashboard loads only its own files, and no other page may frame it.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

type anonymousKey struct{}

// isAnonymous reports whether a request lacks the token. Only health checks get through
// without it, and they are told no details.
func isAnonymous(r *http.Request) bool { return r.Context().Value(anonymousKey{}) != nil }

// withAccessControl refuses requests that other web pages make through a browser. If a
// token is set, it also refuses requests that lack it.
func withAccessControl(next http.Handler, token string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Content-Security-Policy": contentPolicy, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-store",
			"Cross-Origin-Resource-Policy": "same-origin", "Referrer-Policy": "same-origin",
		} {
			w.Header().Set(name, value)
		}
		switch {
		case token == "" && !isLoopbackName(r.Host): // DNS rebinding: a page can make its own name resolve to 127.0.0.1
			fail(w, &Error{http.StatusForbidden, "without a token, the Host must be localhost or a loopback address"})
		case fromAnotherPage(r):
			fail(w, &Error{http.StatusForbidden, "requests from other web pages are refused"})
		case token == "" || hasToken(r, token):
			next.ServeHTTP(w, r)
		case r.URL.Path == "/healthz" || r.URL.Path == "/readyz":
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), anonymousKey{}, true)))
		default:
			w.Header().Set("WWW-Authenticate", `Basic realm="Titanic: any name, and the token as the password"`)
			fail(w, &Error{http.StatusUnauthorized, "the token is missing or wrong"})
		}
	})
}

func isLoopbackName(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

func fromAnotherPage(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		if from, err := url.Parse(origin); err != nil || !strings.EqualFold(from.Host, r.Host) {
			return true
		}
	}
	// Browsers send no Origin for images and scripts. A link to the dashboard is harmless.
	site := r.Header.Get("Sec-Fetch-Site")
	isLink := r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document"
	return site != "" && site != "same-origin" && site != "none" && !isLink
}

func hasToken(r *http.Request, token string) bool {
	_, given, isBasic := r.BasicAuth()
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); !isBasic && strings.EqualFold(scheme, "Bearer") {
		given = rest
	}
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1
}
