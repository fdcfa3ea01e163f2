package main

// operation is one kind of request. Each checks its answer against what was confirmed before it asked.
type operation struct {
	name    string
	isWrite bool
	run     func(*account) error
}

// operations are in the order of a mix's shares.
var operations = [...]operation{
	{"home", false, (*account).viewHome},
	{"quotes", false, (*account).viewQuotes},
	{"portfolio", false, (*account).viewPortfolio},
	{"account", false, (*account).viewAccount},
	{"buy or sell", true, (*account).trade},
	{"log out or in", true, (*account).logOut},
	{"nickname", true, (*account).rename},
}

// logOuts is the place of that operation. Each is followed by a login, so its share counts twice among the requests.
const logOuts = 5

// mix is how often a user chooses each operation.
type mix struct {
	name    string
	weights [len(operations)]float64
}

func (m mix) String() string { return m.name }

func mixes() []mix {
	return []mix{
		// The paper says only that there are about as many buys and sells as requests to view data.
		{"paper", [...]float64{12.25, 12.25, 12.25, 12.25, 49, 1, 0}},
		{"browsing", [...]float64{23.25, 23.25, 23.25, 23.25, 5, 1, 0}},
		// The standard mix of Apache DayTrader, which Trade became. Its registrations are logins here.
		{"daytrader", [...]float64{20, 40, 12, 10, 8, 6, 4}},
	}
}

// alone returns the mix that has one operation.
func alone(i int) (m mix) {
	m.name, m.weights[i] = operations[i].name, 1
	return m
}

func total(weights [len(operations)]float64) (sum float64) {
	for _, weight := range weights {
		sum += weight
	}
	return sum
}

// choose takes a random number from 0 to 1.
func (m mix) choose(random float64) operation {
	left := random * total(m.weights)
	for i, weight := range m.weights {
		left -= weight
		if left < 0 {
			return operations[i]
		}
	}
	return operations[0]
}

// shareOf returns an operation's share of the requests.
func (m mix) shareOf(i int) float64 {
	m.weights[logOuts] *= 2
	return m.weights[i] / total(m.weights)
}

// ofWrites sums a figure of each write by its share of the requests.
func (m mix) ofWrites(figure func(i int) float64) (sum float64) {
	for i, op := range operations {
		if op.isWrite && m.weights[i] > 0 {
			sum += m.shareOf(i) * figure(i)
		}
	}
	return sum
}
