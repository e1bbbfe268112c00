/* Cordon for programs in C. Link with -lcordon.
 *
 * The calls are modelled on SQLite's: open, give the file's key if it has one, log in, then prepare, bind,
 * step and read columns. Text is UTF-8. A connection and its statements are for one thread at a time.
 * Every call accepts NULL for a connection or statement, and then fails or does nothing.
 */
#ifndef CORDON_H
#define CORDON_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct cordon cordon;
typedef struct cordon_stmt cordon_stmt;

/* Results, with the numbers that SQLite gives them. cordon_sqlstate tells failures apart. */
#define CORDON_OK 0
#define CORDON_ERROR 1
#define CORDON_ROW 100
#define CORDON_DONE 101

/* The kinds of value. A boolean is an integer. Decimals, times and all the rest are text. */
#define CORDON_INTEGER 1
#define CORDON_FLOAT 2
#define CORDON_TEXT 3
#define CORDON_BLOB 4
#define CORDON_NULL 5

/* Names the file. It is opened, or created, by the first call that needs it.
 * Close *db even after a failure. */
int cordon_open(const char *path, cordon **db);

/* Rolls back what is not committed. Statements that are left fail from now on, and must still be finalized. */
int cordon_close(cordon *db);

/* Opens a file that is encrypted as a whole, or creates one. Call it before logging in. A wrong key fails here.
 * The key is a passphrase, or a raw key spelt x'...'. A negative length means up to the first zero byte, and 0
 * means no key. `name` is NULL or "main". */
int cordon_key(cordon *db, const void *key, int length);
int cordon_key_v2(cordon *db, const char *name, const void *key, int length);

/* Encrypts the file, changes its key, or with length 0 decrypts it. It is for superusers. */
int cordon_rekey(cordon *db, const void *key, int length);
int cordon_rekey_v2(cordon *db, const char *name, const void *key, int length);

/* Ends the present session, if any, and starts one of `role`. A connection that never calls these is admin's,
 * provided that admin has no password or key. After a failed login, nothing runs until one succeeds. */
int cordon_login(cordon *db, const char *role, const char *password);
int cordon_login_key_file(cordon *db, const char *role, const char *path);

/* The failure of the last call on the connection or its statements: its message, with any detail and hint,
 * and its SQLSTATE. After a success they are "" and "00000". They last until the next call. */
const char *cordon_errmsg(cordon *db);
const char *cordon_sqlstate(cordon *db);

/* Checks the first statement of `sql`, whose parameters are $1, $2 and so on. `length` is in bytes, or negative.
 * If `tail` is given, it is set to what follows that statement. */
int cordon_prepare(cordon *db, const char *sql, int length, cordon_stmt **statement, const char **tail);

/* Set a parameter, counting from 1, for the next run. The bytes are copied. One that is not set is NULL. */
int cordon_bind_null(cordon_stmt *statement, int parameter);
int cordon_bind_int64(cordon_stmt *statement, int parameter, int64_t value);
int cordon_bind_double(cordon_stmt *statement, int parameter, double value);
int cordon_bind_text(cordon_stmt *statement, int parameter, const char *text, int length);
int cordon_bind_blob(cordon_stmt *statement, int parameter, const void *bytes, int length);

/* Runs the statement under the rules as they are now, or goes on to its next row. After CORDON_DONE or a failure,
 * the next step runs it again. Rows stream; if another statement runs meanwhile, the rest wait in memory. */
int cordon_step(cordon_stmt *statement);

/* Gives up the rows that are left. Finalizing also frees the statement. */
int cordon_reset(cordon_stmt *statement);
int cordon_finalize(cordon_stmt *statement);

/* How many rows the statement's last run wrote. */
int64_t cordon_changes(cordon_stmt *statement);

/* The columns of the result, counting from 0. */
int cordon_column_count(cordon_stmt *statement);
const char *cordon_column_name(cordon_stmt *statement, int column);

/* A value of the present row. Pointers last until the next step, reset or finalize. Every value but NULL has a
 * text. NULL, a missing column and a value that is no such number give 0 or a null pointer. */
int cordon_column_type(cordon_stmt *statement, int column);
int64_t cordon_column_int64(cordon_stmt *statement, int column);
double cordon_column_double(cordon_stmt *statement, int column);
const char *cordon_column_text(cordon_stmt *statement, int column);
const void *cordon_column_blob(cordon_stmt *statement, int column);
int cordon_column_bytes(cordon_stmt *statement, int column);

#ifdef __cplusplus
}
#endif

#endif
