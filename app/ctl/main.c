/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* sluicectl: gives one command to a running sluice-switch, and prints the answer. */

#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define DEFAULT_SOCKET "/run/sluice/control.sock"

enum status {
	STATUS_DONE,
	STATUS_REFUSED,
	STATUS_USAGE,
	STATUS_UNREACHABLE,
};

static const char usage[] =
	"Usage: sluicectl [options] COMMAND...\n"
	"Give a command to a running sluice-switch. 'sluicectl help' lists the commands.\n\n"
	"  -s, --socket=PATH      the switch's --control ($SLUICE_CONTROL, or " DEFAULT_SOCKET ")\n"
	"  -j, --json             answer in JSON\n"
	"  -t, --timeout=SECONDS  give up on a silent switch after this; 0: never (60)\n"
	"  -V, --version          print the version, and exit\n"
	"  -h, --help             print this, and exit\n\n"
	"Exit status: 0 done, 1 refused, 2 no such command or option, 3 no answer from the switch.\n";

static const char *socket_path;
static bool json;
static long timeout = 60;

static _Noreturn void
give_up(enum status status, const char *what, const char *cure)
{
	if (json)
		printf("{\"ok\": false, \"error\": \"%s\"}\n", what);
	if (status == STATUS_UNREACHABLE)
		fprintf(stderr, "sluicectl: %s: %s; %s\n", socket_path, what, cure);
	else
		fprintf(stderr, "sluicectl: %s; %s\n", what, cure);
	exit(status);
}

static void
parse_options(int argc, char **argv)
{
	static const struct option options[] = {
		{"socket", required_argument, NULL, 's'},  {"json", no_argument, NULL, 'j'},
		{"timeout", required_argument, NULL, 't'}, {"version", no_argument, NULL, 'V'},
		{"help", no_argument, NULL, 'h'},	   {0},
	};
	char *end;

	socket_path = getenv("SLUICE_CONTROL") != NULL ? getenv("SLUICE_CONTROL") : DEFAULT_SOCKET;
	for (int letter; (letter = getopt_long(argc, argv, "s:jt:Vh", options, NULL)) != -1;) {
		if (letter == 'h' || letter == 'V') {
			fputs(letter == 'h' ? usage : "sluicectl " SWITCH_VERSION "\n", stdout);
			exit(STATUS_DONE);
		} else if (letter == 's') {
			socket_path = optarg;
		} else if (letter == 'j') {
			json = true;
		} else if (letter != 't' || (timeout = strtol(optarg, &end, 10)) < 0 ||
			   end == optarg || *end != '\0') {
			give_up(STATUS_USAGE, "an option is wrong", "see --help");
		}
	}
	if (optind == argc)
		give_up(STATUS_USAGE, "the command is missing", "try 'sluicectl help'");
}

static FILE *
connect_to_switch(void)
{
	const struct timeval patience = {.tv_sec = timeout};
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
	FILE *connection = NULL;

	if (strlen(socket_path) >= sizeof(address.sun_path))
		give_up(STATUS_USAGE, "the socket's path is too long", "it may have 107 bytes");
	memcpy(address.sun_path, socket_path, strlen(socket_path));
	if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) == 0 &&
	    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) == 0 &&
	    connect(fd, (const struct sockaddr *)&address, sizeof(address)) == 0)
		connection = fdopen(fd, "r+");
	if (connection == NULL)
		give_up(STATUS_UNREACHABLE, strerror(errno),
			errno == EACCES ? "be root, or in the switch's --control-group" :
					  "is a switch running with this --control?");
	return connection;
}

/* In quotes, the switch takes any word as it is. */
static void
send_word(FILE *connection, const char *prefix, const char *word)
{
	fprintf(connection, "\"%s", prefix);
	for (; *word != '\0'; word++)
		fprintf(connection, *word == '"' || *word == '\\' ? "\\%c" : "%c", *word);
	fputs("\" ", connection);
}

static void
send_request(FILE *connection, char **words)
{
	char directory[PATH_MAX];

	if (json)
		fputs("--json ", connection);
	if (getcwd(directory, sizeof(directory)) != NULL && strpbrk(directory, "\r\n") == NULL)
		send_word(connection, "--directory=", directory);
	/* A whole command may come as one argument, to be split as at the prompt. */
	if (words[1] == NULL)
		fputs(*words++, connection);
	for (; *words != NULL; words++)
		send_word(connection, "", *words);
	fputc('\n', connection);
	fflush(connection);
}

static enum status
print_answer(FILE *connection)
{
	const char *unknown = "the command may or may not have been carried out";
	char heading[64], *length;
	enum status status;
	FILE *to = stdout;

	if (fgets(heading, sizeof(heading), connection) == NULL ||
	    (length = strchr(heading, ' ')) == NULL)
		give_up(STATUS_UNREACHABLE, "the switch did not answer", unknown);
	*length++ = '\0';
	status = strcmp(heading, "ok") == 0	 ? STATUS_DONE :
		 strcmp(heading, "invalid") == 0 ? STATUS_USAGE :
						   STATUS_REFUSED;
	if (status != STATUS_DONE && !json) {
		to = stderr;
		fputs("sluicectl: ", to);
	}
	for (size_t left = strtoull(length, NULL, 10), count; left != 0; left -= count) {
		char buffer[BUFSIZ];

		count = fread(buffer, 1, left < sizeof(buffer) ? left : sizeof(buffer), connection);
		if (count == 0)
			give_up(STATUS_UNREACHABLE, "the answer broke off", unknown);
		fwrite(buffer, 1, count, to);
	}
	return fflush(stdout) == 0 && !ferror(stdout) ? status : STATUS_REFUSED;
}

int
main(int argc, char **argv)
{
	enum status status;
	FILE *connection;

	parse_options(argc, argv);
	for (int i = optind; i < argc; i++) {
		if (strpbrk(argv[i], "\r\n") != NULL)
			give_up(STATUS_USAGE, "a command cannot have a line break",
				"use 'load FILE' for several");
	}
	signal(SIGPIPE, SIG_IGN);
	connection = connect_to_switch();
	send_request(connection, argv + optind);
	status = print_answer(connection);
	fclose(connection);
	return status;
}
