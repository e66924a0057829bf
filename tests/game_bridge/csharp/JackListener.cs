// Prints what OscJack makes of every message: its address, and its value read each way.
using System;
using System.Globalization;

static class JackListener
{
    static void Main(string[] arguments)
    {
        CultureInfo.CurrentCulture = CultureInfo.InvariantCulture;
        using (var server = new OscJack.OscServer(int.Parse(arguments[0])))
        {
            server.MessageDispatcher.AddCallback("", (address, data) => Console.WriteLine(
                $"{address}|{data.GetElementCount()}|{data.GetElementAsInt(0)}|{data.GetElementAsFloat(0):R}|{data.GetElementAsString(0)}"));
            Console.WriteLine("listening");
            Console.ReadLine();
        }
    }
}
