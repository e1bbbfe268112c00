#include <cordon.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static cordon *db;

#define CHECK(condition)                                                             \
    if (!(condition)) {                                                              \
        fprintf(stderr, "line %d: %s\n%s\n", __LINE__, #condition, cordon_errmsg(db)); \
        exit(1);                                                                     \
    }
#define OK(call) CHECK((call) == CORDON_OK)
#define FAILS(call, state) CHECK((call) == CORDON_ERROR && !strcmp(cordon_sqlstate(db), state))

static int run(const char *script) {
    while (*script) {
        cordon_stmt *statement;
        int result = cordon_prepare(db, script, -1, &statement, &script);
        while (result == CORDON_OK || result == CORDON_ROW) result = cordon_step(statement);
        cordon_finalize(statement);
        if (result != CORDON_DONE) return result;
    }
    return CORDON_OK;
}

static cordon_stmt *prepared(const char *sql) {
    cordon_stmt *statement;
    OK(cordon_prepare(db, sql, -1, &statement, NULL));
    return statement;
}

static void reopen(void) {
    OK(cordon_close(db));
    OK(cordon_open("test.db", &db));
}

static void values_come_back(void) {
    cordon_stmt *insert = prepared("INSERT INTO t VALUES ($1, $2, $3, $4)");
    for (int id = 1; id <= 2; id++) {
        OK(cordon_bind_int64(insert, 1, id));
        OK(cordon_bind_text(insert, 2, "O'Hara; and more", 6));
        OK(id == 1 ? cordon_bind_double(insert, 3, 0.1) : cordon_bind_null(insert, 3));
        OK(cordon_bind_blob(insert, 4, "a\0b", 3));
        CHECK(cordon_step(insert) == CORDON_DONE && cordon_changes(insert) == 1);
    }
    FAILS(cordon_step(insert), "23505");
    FAILS(cordon_bind_int64(insert, 5, 0), "22023");
    FAILS(cordon_bind_text(insert, 2, "\xff", -1), "22021");
    cordon_finalize(insert);

    cordon_stmt *select = prepared("SELECT *, id = 1 AS is_first, 1.50 AS price FROM t ORDER BY id");
    CHECK(cordon_column_count(select) == 6 && !strcmp(cordon_column_name(select, 1), "name"));
    CHECK(cordon_step(select) == CORDON_ROW);
    CHECK(cordon_column_type(select, 0) == CORDON_INTEGER && cordon_column_int64(select, 0) == 1);
    CHECK(cordon_column_type(select, 1) == CORDON_TEXT && !strcmp(cordon_column_text(select, 1), "O'Hara"));
    CHECK(cordon_column_type(select, 2) == CORDON_FLOAT && cordon_column_double(select, 2) == 0.1);
    CHECK(cordon_column_bytes(select, 3) == 3 && !memcmp(cordon_column_blob(select, 3), "a\0b", 3));
    CHECK(cordon_column_int64(select, 4) == 1 && !strcmp(cordon_column_text(select, 5), "1.50"));
    CHECK(!cordon_column_text(select, 6) && !cordon_column_name(select, -1));
    CHECK(cordon_step(select) == CORDON_ROW && cordon_column_type(select, 2) == CORDON_NULL);
    CHECK(cordon_step(select) == CORDON_DONE && !cordon_column_text(select, 0));
    cordon_finalize(select);
}

static void statements_take_turns(void) {
    cordon_stmt *endless = prepared("SELECT * FROM generate_series(1, 1000000000000)");
    CHECK(cordon_step(endless) == CORDON_ROW);
    OK(cordon_reset(endless));
    cordon_stmt *outer = prepared("SELECT * FROM generate_series(1, 20000)");
    int64_t sum = 0;
    while (cordon_step(outer) == CORDON_ROW) {
        if (sum == 0) OK(run("SELECT count(*) FROM t"));
        sum += cordon_column_int64(outer, 0);
    }
    CHECK(sum == 200010000);
    cordon_finalize(outer);
    CHECK(cordon_step(endless) == CORDON_ROW);
    reopen();
    OK(cordon_reset(endless));
    CHECK(cordon_step(endless) == CORDON_ERROR);
    cordon_finalize(endless);
}

int main(void) {
    OK(cordon_open("test.db", &db));
    OK(cordon_key(db, "first", 5));
    OK(run("CREATE TABLE t (id INT PRIMARY KEY, name TEXT, score DOUBLE PRECISION, data BYTEA)"));
    values_come_back();
    OK(run("ALTER ROLE admin PASSWORD 'a'; CREATE USER ana PASSWORD 'b'; ALTER TABLE t ENABLE ROW LEVEL SECURITY;"
           "GRANT SELECT ON t TO ana WHERE ROWID = 2"));
    FAILS(cordon_rekey_v2(db, "other", "second", -1), "3D000");
    OK(cordon_rekey_v2(db, "main", "second", -1));
    statements_take_turns();

    FAILS(cordon_login(db, "admin", "a"), "28P01");
    FAILS(cordon_key(db, "first", -1), "28P01");
    OK(cordon_key_v2(db, NULL, "second", -1));
    OK(cordon_login(db, "ana", "b"));
    cordon_stmt *own = prepared("SELECT id FROM t");
    CHECK(cordon_step(own) == CORDON_ROW && cordon_column_int64(own, 0) == 2 && cordon_step(own) == CORDON_DONE);
    FAILS(run("DELETE FROM t"), "42501");
    FAILS(cordon_rekey(db, NULL, 0), "42501");
    FAILS(cordon_login(db, "admin", "b"), "28P01");
    FAILS(cordon_step(own), "28P01");
    FAILS(cordon_login_key_file(db, "admin", "missing.key"), "58P01");
    cordon_finalize(own);
    OK(cordon_login(db, "admin", "a"));
    OK(cordon_rekey(db, NULL, 0));
    reopen();
    FAILS(run("SELECT 1"), "28P01");
    OK(cordon_login(db, "admin", "a"));

    FAILS(cordon_prepare(db, "SELECT 1; SELECT 2", -1, &own, NULL), "42601");
    FAILS(cordon_prepare(db, NULL, -1, &own, NULL), "22023");
    CHECK(!own && cordon_step(NULL) == CORDON_ERROR && cordon_key(NULL, "", 0) == CORDON_ERROR);
    OK(cordon_close(db));
    puts("done");
    return 0;
}
