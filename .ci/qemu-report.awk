# Summarises the output of one test binary that ran with -test.v=test2json, where the
# testing package starts each of its own lines with ^V. Subtests count as tests.
#
# It prints one line and the output of failures, and exits with 1 if the package failed.
# It appends the reason for each skip to /skips and each test's time to /times. qemu-init
# sets package, status, seconds and completions.

# keep adds a line to the output of the current test.
function keep(line) {
	output[current] = output[current] line "\n"
	if (line ~ /^ +[^ ]+\.go:[0-9]+: /) {
		sub(/^ +[^ ]+ /, "", line)
		last_message[current] = line
	}
}

function record(verdict, name, time,    reason) {
	gsub(/[()]/, "", time)
	printf "%9s %s %s\n", time, package, name >>"/times"
	reason = name in last_message ? last_message[name] : "no reason given"
	# This kernel must have io_uring, so a skip for lack of it is a failure.
	if (verdict == "SKIP:" && reason ~ /^cannot run: .*io_uring/)
		verdict = "FAIL:"
	count[verdict]++
	if (verdict == "FAIL:")
		details = details "--- FAIL: " name "\n" output[name]
	if (verdict == "SKIP:")
		print package ": " reason >>"/skips"
	delete output[name]
	delete last_message[name]
	current = ""
}

{
	marker = index($0, "\026")
	# A marker after indentation is the output of a child process, which a test logged.
	if (marker == 0 || (marker > 1 && $0 ~ /^    /)) {
		keep($0)
		next
	}
	if (marker > 1)
		keep(substr($0, 1, marker - 1))
	split(substr($0, marker + 1), word, " ")
	if (word[1] == "===")
		current = word[3]
	else if (word[1] == "---")
		record(word[2], word[3], word[4])
	else
		current = ""
}

END {
	failed = status != 0 || count["FAIL:"] > 0
	printf "%-4s %-34s %5d passed %3d failed %3d skipped %4ds %8d io_uring completions\n",
		(failed ? "FAIL" : "ok"), package, count["PASS:"], count["FAIL:"], count["SKIP:"], seconds, completions
	if (!failed)
		exit 0
	printf "%s", details
	# A panic, a timeout or a leak is reported outside any finished test.
	for (name in output)
		printf "%s%s", (name == "" ? "" : "--- unfinished: " name "\n"), output[name]
	print "exit status " status
	exit 1
}
