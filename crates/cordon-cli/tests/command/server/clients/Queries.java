import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

/** Queries and writes through the JDBC driver, as ana, from a machine that is not on UTC. */
public class Queries {
    public static void main(String[] arguments) throws Exception {
        TimeZone.setDefault(TimeZone.getTimeZone("Asia/Kolkata"));
        String url = "jdbc:postgresql://127.0.0.1:" + System.getenv("PGPORT") + "/main";
        try (Connection connection = DriverManager.getConnection(url, "ana", System.getenv("PGPASSWORD"))) {
            rules(connection);
            values(connection);
            transactions(connection);
            pages(connection);
        }
        System.out.println("done");
    }

    /** From its fifth run on, the driver names a statement and asks for binary values. */
    static void rules(Connection connection) throws SQLException {
        PreparedStatement query = connection.prepareStatement("SELECT * FROM staff WHERE id = ANY(?) ORDER BY id LIMIT ?");
        for (int run = 0; run < 8; run++) {
            query.setArray(1, connection.createArrayOf("int4", new Integer[] {1, 2}));
            query.setInt(2, 5);
            ResultSet rows = query.executeQuery();
            assert rows.getMetaData().getColumnCount() == 4;
            assert rows.next() && rows.getInt("id") == 1 && rows.getString("phone").equals("******42");
            assert !rows.next();
        }
        refused(connection, "SELECT salary FROM staff", "42703");
    }

    static void values(Connection connection) throws SQLException {
        BigDecimal large = new BigDecimal("18446744073709551615");
        Timestamp local = Timestamp.valueOf("2024-02-29 23:30:00.123456");
        OffsetDateTime instant = OffsetDateTime.parse("1900-01-01T00:00:01Z");
        PreparedStatement echo = connection.prepareStatement(
            "SELECT ?::decimal(20,0), ?::date, ?::timestamp, ?::timestamptz, ?::time, ?::bytea, ?::bool, ?::float8, ?::int");
        for (int run = 0; run < 8; run++) {
            echo.setBigDecimal(1, large);
            echo.setDate(2, java.sql.Date.valueOf("2024-02-29"));
            echo.setTimestamp(3, local);
            echo.setObject(4, instant);
            echo.setTime(5, Time.valueOf("01:02:03"));
            echo.setBytes(6, new byte[] {0, -1});
            echo.setBoolean(7, true);
            echo.setDouble(8, 0.1);
            echo.setNull(9, Types.INTEGER);
            ResultSet row = echo.executeQuery();
            assert row.next() && row.getBigDecimal(1).equals(large);
            assert row.getObject(2, LocalDate.class).equals(LocalDate.of(2024, 2, 29));
            assert row.getTimestamp(3).equals(local) : row.getTimestamp(3);
            assert row.getObject(4, OffsetDateTime.class).equals(instant);
            assert row.getObject(5, LocalTime.class).equals(LocalTime.of(1, 2, 3));
            assert Arrays.equals(row.getBytes(6), new byte[] {0, -1});
            assert row.getBoolean(7) && row.getDouble(8) == 0.1 && row.getObject(9) == null;
        }
    }

    static void transactions(Connection connection) throws SQLException {
        assert connection.isValid(5) && connection.getTransactionIsolation() == Connection.TRANSACTION_READ_COMMITTED;
        PreparedStatement insert = connection.prepareStatement("INSERT INTO notes (id, body) VALUES (?, ?)", new String[] {"author"});
        for (int id = 1; id <= 25; id++) {
            insert.setInt(1, id);
            insert.setString(2, "note " + id);
            insert.addBatch();
        }
        assert Arrays.stream(insert.executeBatch()).sum() == 25;
        ResultSet keys = insert.getGeneratedKeys();
        assert keys.next() && keys.getString(1).equals("ana");

        connection.setTransactionIsolation(Connection.TRANSACTION_SERIALIZABLE);
        connection.setAutoCommit(false);
        assert connection.getTransactionIsolation() == Connection.TRANSACTION_SERIALIZABLE;
        Savepoint before = connection.setSavepoint();
        refused(connection, "INSERT INTO notes VALUES (26, 'ben', 'forged')", "42501");
        connection.rollback(before);
        assert connection.createStatement().executeUpdate("DELETE FROM notes") == 25;
        connection.rollback();
        connection.setTransactionIsolation(Connection.TRANSACTION_READ_COMMITTED);
        connection.setReadOnly(true);
        refused(connection, "DELETE FROM notes", "25006");
        connection.rollback();
        connection.setReadOnly(false);
    }

    /** A result that is fetched in parts keeps its rows while the connection changes them. */
    static void pages(Connection connection) throws SQLException {
        Statement query = connection.createStatement();
        query.setFetchSize(4);
        ResultSet rows = query.executeQuery("SELECT id FROM notes");
        int count = 0;
        while (rows.next()) {
            count++;
            connection.createStatement().executeUpdate("DELETE FROM notes");
        }
        assert count == 25;
        connection.commit();
    }

    static void refused(Connection connection, String sql, String state) {
        try {
            connection.createStatement().execute(sql);
            assert false : sql;
        } catch (SQLException error) {
            assert error.getSQLState().equals(state) : error;
        }
    }
}
