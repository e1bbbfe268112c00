import java.sql.*;
import java.util.*;

/** Prints what the JDBC driver's metadata calls tell the role. */
public class Metadata {
    public static void main(String[] arguments) throws Exception {
        String url = "jdbc:postgresql://127.0.0.1:" + System.getenv("PGPORT") + "/main";
        try (Connection connection = DriverManager.getConnection(url, System.getenv("PGUSER"), System.getenv("PGPASSWORD"))) {
            DatabaseMetaData about = connection.getMetaData();
            print("catalogs", about.getCatalogs(), "TABLE_CAT");
            print("schemas", about.getSchemas(), "TABLE_SCHEM");
            print("tables", about.getTables(null, "public", "%", new String[] {"TABLE", "VIEW"}), "TABLE_NAME", "TABLE_TYPE");
            print("columns", about.getColumns(null, "public", "staff", "%"), "COLUMN_NAME", "TYPE_NAME");
            print("key", about.getPrimaryKeys(null, "public", "staff"), "COLUMN_NAME");
            print("indexes", about.getIndexInfo(null, "public", "staff", false, true), "INDEX_NAME", "COLUMN_NAME");
            print("foreign keys", about.getImportedKeys(null, "public", "staff"), "FK_NAME");
            print("privileges", about.getTablePrivileges(null, "public", "mergers"), "GRANTEE");
            assert about.getTypeInfo().next() && about.getSQLKeywords().contains("analyze");
            ResultSetMetaData result = connection.createStatement().executeQuery("SELECT id FROM staff").getMetaData();
            assert result.getColumnTypeName(1).equals("int4") && !result.isAutoIncrement(1);
        }
    }

    static void print(String title, ResultSet rows, String... columns) throws SQLException {
        StringJoiner line = new StringJoiner(" ", title + ": ", "");
        while (rows.next()) {
            for (String column : columns) {
                line.add(rows.getString(column));
            }
        }
        System.out.println(line.toString().strip());
    }
}
