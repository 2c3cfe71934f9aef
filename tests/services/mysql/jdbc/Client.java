import java.sql.*;
import java.util.*;

/** Connects to the JDBC URL that it is given, as a SQL tool would, and prints what it finds. */
public class Client {
    static void print(String label, ResultSet rows, String... columns) throws SQLException {
        while (rows.next()) {
            List<String> values = new ArrayList<>();
            for (String column : columns) values.add(String.valueOf(rows.getObject(column)));
            System.out.println(label + "\t" + String.join("\t", values));
        }
    }

    public static void main(String[] urls) throws SQLException {
        for (String url : urls) {
            try (Connection connection = DriverManager.getConnection(url)) {
                connection.setReadOnly(true);
                System.out.println("valid\t" + connection.isValid(30));
                DatabaseMetaData about = connection.getMetaData();
                print("catalog", about.getCatalogs(), "TABLE_CAT");
                print("table", about.getTables("sketchstream", null, "%", new String[] {"TABLE"}), "TABLE_NAME");
                print("column", about.getColumns("sketchstream", null, "shop", "%"), "COLUMN_NAME", "TYPE_NAME");
                about.getSQLKeywords();
                print("index", about.getIndexInfo("sketchstream", null, "shop", false, true), "INDEX_NAME");
                print("reference", about.getImportedKeys("sketchstream", null, "shop"), "FK_NAME");
                print("key", about.getPrimaryKeys("sketchstream", null, "shop"), "COLUMN_NAME");

                PreparedStatement statement = connection.prepareStatement(
                    "SELECT count(*) AS n, sum(amount) AS total, min(ts) AS first FROM shop WHERE item = ? AND ts >= ?");
                for (String item : new String[] {"lamp", "o'clock \\ ?"}) {
                    statement.setString(1, item);
                    statement.setTimestamp(2, Timestamp.valueOf("2026-07-01 12:00:00"));
                    print("row", statement.executeQuery(), "n", "total", "first");
                }
                Statement sampled = connection.createStatement();
                sampled.executeQuery("SELECT buyer FROM shop LIMIT 1");
                System.out.println("warning\t" + sampled.getWarnings().getMessage().split(":")[0]);
            }
        }
    }
}
