# Drawdown round a pumped well in a confined aquifer (Theis). Reads aquifer.in, writes drawdown.out.

# The exponential integral E1: by its series for small u, and else by its continued fraction.
function well(u,    sum, term, n) {
    if (u > 2) {
        for (n = 60; n >= 1; n--) sum = n / (1 + n / (u + sum))
        return exp(-u) / (u + sum)
    }
    term = -1
    for (n = 1; n <= 30; n++) { term *= -u / n; sum += term / n }
    return sum - 0.5772156649015329 - log(u)
}

function report(name, distance, days,    times, count, i, u) {
    printf "WELL %s AT %d M\n     DAYS  DRAWDOWN\n", name, distance > "drawdown.out"
    count = split(days, times)
    for (i = 1; i <= count; i++) {
        u = distance ^ 2 * value["storativity"] / (4 * value["transmissivity"] * times[i])
        printf "%9.3f%10.6f\n", times[i], \
            value["rate"] / (4 * 3.141592653589793 * value["transmissivity"]) * well(u) > "drawdown.out"
    }
}

BEGIN {
    while ((getline < "aquifer.in") > 0) value[$1] = $2
    report("NEAR", 30, "0.01 0.03 0.1 0.3 1")
    report("FAR", 120, "0.03 0.1 0.3 1")
    report("NEIGHBOUR", 800, "90")
}
