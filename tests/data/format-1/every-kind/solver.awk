{ print "margin =", $1 - $2 * factor }
