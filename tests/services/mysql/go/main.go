// Runs the queries on stdin through Go's MySQL driver, and prints each result as a line of JSON.
package main

import (
	"database/sql"
	"encoding/json"
	"log"
	"os"

	_ "github.com/go-sql-driver/mysql"
)

type query struct {
	SQL       string `json:"sql"`
	Arguments []any  `json:"arguments"`
}

type result struct {
	Columns []string `json:"columns"`
	Types   []string `json:"types"`
	Rows    [][]any  `json:"rows"`
	Error   string   `json:"error,omitempty"`
}

func run(database *sql.DB, asked query, found *result) error {
	rows, err := database.Query(asked.SQL, asked.Arguments...)
	if err != nil {
		return err
	}
	defer rows.Close()
	columns, err := rows.ColumnTypes()
	if err != nil {
		return err
	}
	for _, column := range columns {
		found.Columns = append(found.Columns, column.Name())
		found.Types = append(found.Types, column.DatabaseTypeName())
	}
	for rows.Next() {
		values, places := make([]any, len(columns)), make([]any, len(columns))
		for place := range values {
			places[place] = &values[place]
		}
		if err := rows.Scan(places...); err != nil {
			return err
		}
		for place, value := range values {
			if text, isText := value.([]byte); isText {
				values[place] = string(text)
			}
		}
		found.Rows = append(found.Rows, values)
	}
	return rows.Err()
}

func main() {
	var queries []query
	if err := json.NewDecoder(os.Stdin).Decode(&queries); err != nil {
		log.Fatal(err)
	}
	database, err := sql.Open("mysql", os.Args[1])
	if err == nil {
		// Grafana's health check.
		err = database.Ping()
	}
	if err != nil {
		log.Fatal(err)
	}
	for _, asked := range queries {
		found := result{Rows: [][]any{}}
		if err := run(database, asked, &found); err != nil {
			found.Error = err.Error()
		}
		if err := json.NewEncoder(os.Stdout).Encode(found); err != nil {
			log.Fatal(err)
		}
	}
}
