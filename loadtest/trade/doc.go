// Command trade serves Trade, an online brokerage. It is a whole application built on
// package origin, and both shows and measures that package's caches. It is modelled on Trade3, with
// which IBM measured WebSphere's dynamic cache. Its pages are in loadtest/internal/brokerage, and
// its database is in loadtest/internal/ledger.
//
// # Running it
//
//	go run ./loadtest/trade
//
// Open http://127.0.0.1:3000, and log in as uid:0 with the password trade-demo. To run it behind an
// edge, at http://127.0.0.1:8080:
//
//	edge serve --origin http://127.0.0.1:3000
//	go run ./loadtest/trade -edge-admin 127.0.0.1:8081
//
// Without -edge-admin, Trade cannot purge an edge, and so lets it cache no page.
//
// The flag -h lists all flags. A new database has the users uid:0, uid:1 and so on, and the stocks
// s:0, s:1 and so on. For a load test that logs in often, lower -password-rounds.
//
// # The database
//
// By default it is a temporary SQLite file. To use PostgreSQL, give the URL of a database, in which
// Trade makes its tables:
//
//	go run ./loadtest/trade -db postgres://trade@127.0.0.1/trade
//
// Several processes can share that one if they have the same -mode and -policy and join a cluster,
// so that a trade through one purges them all. An edge that joins too needs no -edge-admin:
//
//	go run ./loadtest/trade -db postgres://... -cluster nats://127.0.0.1:4222 -listen 127.0.0.1:3000
//	go run ./loadtest/trade -db postgres://... -cluster nats://127.0.0.1:4222 -listen 127.0.0.1:3001
//	edge serve --origin http://127.0.0.1:3000 --origin http://127.0.0.1:3001 --cluster nats://127.0.0.1:4222
//
// Without a cluster, only one process may use a database at a time.
//
// # Modes
//
// The flag -mode chooses what is cached. Every mode renders the same pages.
//
//   - none caches nothing.
//   - servlet caches pages and fragments in the application.
//   - servlet-esi caches them at the edge too.
//   - command caches commands, which are the functions that read the database.
//   - servlet-command combines servlet and command.
//   - webservices caches the answers of the SOAP service. It implies -soap, so compare it with
//     "-mode none -soap".
//   - all, the default, caches all of these.
//
// # How fresh a page is
//
// A user always sees their own trade at once, and every quote is current. The flag -policy is about
// the two figures that are computed from many prices:
//
//   - exact, the default, shows none from before a completed trade. So every trade drops the market
//     summary, and the home page of everyone who holds that stock.
//   - paper gives the summary a lifetime of three seconds, and the holdings' value one of a minute.
//     As in Trade3, a trade then drops only the trader's pages and one quote.
//
// # What is cached
//
// The rules are in loadtest/internal/brokerage/cachespec.xml. Dependency IDs are declared on the
// commands Session, Account, Valuation, Holdings, Orders, Quote and Market. A page inherits the IDs
// of the commands that it calls.
//
//   - GET /home, /portfolio and /account are keyed by the cookie "session". They are invalidated
//     when the user trades, changes their nickname or logs out.
//   - GET /quotes?symbols=s:0,s:1 is keyed by symbols. No write invalidates it, since it only
//     includes its quotes.
//   - GET /parts/quote?symbol=s:0, which /quotes and /portfolio include, is keyed by symbol, and is
//     invalidated by a trade in that stock.
//   - GET /parts/market, the market summary that /home includes, is the same for everyone.
//   - POST /soap/quotes is keyed by the operation and its symbol, and is invalidated by a trade in
//     that stock.
//
// # Writes
//
// Each write is a POST of a form:
//
//   - /register and /login take user and password. They answer 303 to /, with the cookie. A session
//     lasts 12 hours.
//   - /logout answers 303 to /.
//   - /buy takes symbol and quantity, and answers 303 to /order?id=N. The header Trade-Holding
//     names the new holding.
//   - /sell takes symbol and holding, which the portfolio shows, and answers as /buy does.
//   - /nickname takes nickname, and answers 200.
//
// Bad input gets a 400 that says what is wrong. An order is one transaction, and moves its stock's
// price. If the edge cannot be told of a write, the write still takes effect, and the answer is a
// 503 that says so.
//
// # The quote service
//
// Prices are in cents.
//
//	curl http://127.0.0.1:3000/soap/quotes -H 'Content-Type: text/xml' -d '
//	  <s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>
//	    <getQuote xmlns="urn:trade"><symbol>s:0</symbol></getQuote>
//	  </s:Body></s:Envelope>'
//
// The command loadtest/paper measures Trade in each mode.
package main
