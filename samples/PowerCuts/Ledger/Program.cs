// The program under test. It runs in the guest, and knows nothing of MiniVmm.
//
//     Ledger fill DATABASE SYNCHRONOUS    commits three entries, and prints a line for each
//     Ledger verify DATABASE PRINTED      fails unless the database is whole, with an entry for each line in that file
using Microsoft.Data.Sqlite;

using var database = new SqliteConnection($"Data Source={args[1]}");
database.Open();
return args[0] == "fill" ? Fill(synchronous: args[2]) : Verify(acknowledged: File.ReadAllLines(args[2]).Length);

int Fill(string synchronous)
{
    Run($"pragma synchronous = {synchronous}");
    Run("create table entries (number)");
    for (int number = 1; number <= 3; number++)
    {
        Run($"insert into entries values ({number})");
        Console.WriteLine($"committed {number}");
    }
    return 0;
}

int Verify(int acknowledged)
{
    object? integrity = Run("pragma integrity_check");
    Run("create table if not exists entries (number)");
    long stored = (long)Run("select count(*) from entries")!;
    Console.WriteLine($"integrity {integrity}, stored {stored}, acknowledged {acknowledged}");
    return integrity is "ok" && stored >= acknowledged ? 0 : 1;
}

object? Run(string sql)
{
    using SqliteCommand command = database.CreateCommand();
    command.CommandText = sql;
    return command.ExecuteScalar();
}
